import koffi from 'koffi';
import { libc } from './libc.js';

/** In struct passwd the uid follows two pointers. */
const UID_OFFSET = 16;
const getpwnam = libc.func('void *getpwnam(const char *name)');

export function userId(name: string): number | undefined {
  const entry = name.includes('\0') ? null : getpwnam(name);
  return entry ? koffi.decode(entry, UID_OFFSET, 'uint32_t') : undefined;
}
