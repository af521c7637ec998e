import { getSystemErrorName } from 'node:util';
import koffi from 'koffi';

export const libc = koffi.load('libc.so.6');

/** Passes on the result of a C call, or throws its errno as Node would. */
export function checked(call: string, result: number): number {
  if (result >= 0) return result;
  const code = getSystemErrorName(-koffi.errno());
  throw Object.assign(new Error(`${call} failed with ${code}`), { code });
}
