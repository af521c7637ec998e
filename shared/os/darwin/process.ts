import koffi from 'koffi';
import type { ProcessPort } from '../ports.js';
import { type Libproc, RUSAGE } from './libproc.js';
import { ERRNO, failure, type Library, MB } from './libsystem.js';

/** Darwin's SIGCONT is Linux's SIGSTOP. */
export const SIGNALS = { SIGKILL: 9, SIGTERM: 15, SIGSTOP: 17, SIGCONT: 19 };
const TOKEN_TRIES = 4;

/** Returns 0 or an errno. The kernel reads only the token's pid and version. Absent before macOS 14.2. */
export function tokenSignaller(lib: Library): ((pid: number, version: number, signal: number) => number) | undefined {
  try {
    const send = lib.func('int proc_signal_with_audittoken(void *, int)');
    return (pid, version, signal) => send(Int32Array.of(0, 0, 0, 0, 0, pid, 0, version), signal);
  } catch {
    return undefined;
  }
}

export function darwinProcess(lib: Library, libproc: Libproc): ProcessPort {
  const pidpath = lib.func('int proc_pidpath(int, void *, uint32_t)');
  const kill = lib.func('int kill(int, int)');
  const byToken = tokenSignaller(lib);
  const path = Buffer.alloc(4096);
  return {
    signalMethod: byToken ? 'audit token' : 'checked kill',
    identify: (pid) => libproc.inspect(pid)?.identity,
    executable: (pid) => path.toString('utf8', 0, pidpath(pid, path, path.length)) || undefined,
    signal({ pid, instance }, signal) {
      // To kill, a pid of 0 or less is a whole group.
      if (pid <= 0) throw failure(`${signal} to pid ${pid}`, ERRNO.EINVAL);
      const number = SIGNALS[signal];
      // An exec spoils the token too, so ESRCH means "look again". A process that never stops calling exec gets kill.
      for (let tries = byToken ? TOKEN_TRIES : 0; tries >= 0; tries--) {
        const found = libproc.inspect(pid);
        if (found?.identity.instance !== instance || found.identity.state === 'zombie') return false;
        const errno = byToken && tries > 0 ? byToken(pid, found.version, number) : kill(pid, number) && koffi.errno();
        if (errno === 0) return true;
        if (errno !== ERRNO.ESRCH) throw failure(`${signal} to pid ${pid}`, errno);
      }
      return false;
    },
    footprint(pid) {
      const usage = libproc.rusage(pid);
      if (!usage) return undefined;
      const mb = (offset: number): number => Number(usage.readBigUInt64LE(offset)) / MB;
      const footprintMb = mb(RUSAGE.footprint);
      // A lower bound: compressed and GPU memory are in the footprint without being resident.
      const mappedMb = Math.max(0, mb(RUSAGE.resident) - footprintMb);
      return { footprintMb, sharedMb: 0, mappedMb, peakMb: mb(RUSAGE.peak) };
    },
  };
}
