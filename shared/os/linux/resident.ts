// Under pressure the kernel drops a program's code, and reads it back one page fault at a time.
import { libc } from './libc.js';
import { readProc } from './proc.js';

const MLOCK_ONFAULT = 1;
const READ_ONLY_FILE = /^([\da-f]+)-([\da-f]+) r-.p \S+ \S+ \d+ +\//gm;

/** Pins the pages of code that have been used, and those that will be. Never mlockall: V8 aborts under it. */
export function keepCodeResident(): void {
  const mlock2 = libc.func('int mlock2(uintptr_t start, size_t length, unsigned int flags)');
  // A mapping past RLIMIT_MEMLOCK is refused, and stays as it was.
  for (const [, start, end] of (readProc('self', 'maps') ?? '').matchAll(READ_ONLY_FILE))
    mlock2(BigInt(`0x${start}`), BigInt(`0x${end}`) - BigInt(`0x${start}`), MLOCK_ONFAULT);
}
