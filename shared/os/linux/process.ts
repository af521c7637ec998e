import { readlinkSync } from 'node:fs';
import { constants } from 'node:os';
import type { ProcessPort, ProcessRef, ProcessState } from '../ports.js';
import { checked, libc } from './libc.js';
import { readProc, readStat, statusNumbers, unlessGone, withFd } from './proc.js';

// The same numbers on x86-64 and arm64. Before 2.36, glibc has no wrappers for them.
const SYS_PIDFD_SEND_SIGNAL = 424;
const SYS_PIDFD_OPEN = 434;
export const PF_KTHREAD = 0x200000;
const STATES: Readonly<Record<string, ProcessState>> = { T: 'stopped', t: 'traced', Z: 'zombie', X: 'zombie' };

const syscall = libc.func('long syscall(long number, long a, long b, long c, long d)');

export function isInstance(target: ProcessRef): boolean {
  return readStat(target.pid)?.fields[19] === target.instance;
}

export const linuxProcess: ProcessPort = {
  signalMethod: 'pidfd',

  identify(pid) {
    const stat = readStat(pid);
    const status = readProc(pid, 'status') ?? '';
    const [realUid, uid, savedUid] = statusNumbers(status, 'Uid');
    // /proc also answers for a thread's id, which would give a protected process a second number.
    if (!stat || uid === undefined || statusNumbers(status, 'Tgid')[0] !== pid) return undefined;
    return {
      pid,
      instance: stat.fields[19] ?? '',
      uid,
      mixedUids: realUid !== uid || savedUid !== uid,
      ppid: Number(stat.fields[1]),
      name: stat.name,
      state: STATES[stat.fields[0] ?? ''] ?? 'running',
      kernel: (Number(stat.fields[6]) & PF_KTHREAD) !== 0,
    };
  },

  executable(pid) {
    try {
      return readlinkSync(`/proc/${pid}/exe`).replace(/ \(deleted\)$/, '');
    } catch {
      return undefined;
    }
  },

  signal(target, signal) {
    // The descriptor pins one process. If the instance matches after it was opened, it pins the right one.
    const send = (pidfd: number): boolean =>
      isInstance(target) &&
      checked(signal, syscall(SYS_PIDFD_SEND_SIGNAL, pidfd, constants.signals[signal], 0, 0)) === 0;
    const open = (): number => checked('pidfd_open', syscall(SYS_PIDFD_OPEN, target.pid, 0, 0, 0));
    // Asked first too, since the number may by now be a thread's, for which pidfd_open has another error.
    return isInstance(target) && (unlessGone(() => withFd(open(), send)) ?? false);
  },

  footprint(pid) {
    const status = readProc(pid, 'status');
    if (status === undefined) return undefined;
    const mb = (key: string): number => (statusNumbers(status, key)[0] ?? 0) / 1024;
    const sharedMb = mb('RssShmem');
    return { footprintMb: mb('RssAnon') + sharedMb + mb('VmSwap'), sharedMb, mappedMb: mb('RssFile') };
  },
};
