// Reading /proc. A process chooses its own name, so no parser here trusts what that holds.
import { closeSync, openSync, readSync } from 'node:fs';

const chunk = Buffer.allocUnsafeSlow(16384);

/** Runs `action`, and gives `undefined` if it fails because the process is gone. */
export function unlessGone<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (['ENOENT', 'ESRCH'].includes((error as NodeJS.ErrnoException).code ?? '')) return undefined;
    throw error;
  }
}

/** Runs `action` on a descriptor, and closes it. */
export function withFd<T>(fd: number, action: (fd: number) => T): T {
  try {
    return action(fd);
  } finally {
    closeSync(fd);
  }
}

/** Files in /proc have no size, for which `readFileSync` spends a stat call and a fresh buffer each time. */
function readAll(fd: number): string {
  let bytes = '';
  for (let size = readSync(fd, chunk); size > 0; size = readSync(fd, chunk)) bytes += chunk.toString('latin1', 0, size);
  return /[\x80-\xff]/.test(bytes) ? Buffer.from(bytes, 'latin1').toString() : bytes;
}

export function readProc(pid: number | 'self', file: string): string | undefined {
  return unlessGone(() => withFd(openSync(`/proc/${pid}/${file}`, 'r'), readAll));
}

/** `fields[0]` is the state letter, so field N of proc(5) is `fields[N - 3]`. */
export function parseStat(text: string): { name: string; fields: string[] } | undefined {
  const nameEnd = text.lastIndexOf(') ');
  const fields = text.slice(nameEnd + 2, -1).split(' ');
  return nameEnd < 0 || fields.length < 20 ? undefined : { name: text.slice(text.indexOf('(') + 1, nameEnd), fields };
}

export function readStat(pid: number): ReturnType<typeof parseStat> {
  return parseStat(readProc(pid, 'stat') ?? '');
}

/** The numbers on one line of `status`. The kernel escapes a newline in the name, but not a carriage return. */
export function statusNumbers(status: string, key: string): number[] {
  const start = status.indexOf(`\n${key}:`);
  return start < 0 ? [] : (status.slice(start, status.indexOf('\n', start + 1)).match(/\d+/g) ?? []).map(Number);
}
