import { openSync, readSync } from 'node:fs';

const buffer = Buffer.allocUnsafeSlow(16384);

/** A reader for a small file that the kernel writes anew at each read. It stays open, so a reading is one call. */
export function kernelFile(path: string): () => string {
  let fd: number | undefined;
  return () => {
    fd ??= openSync(path, 'r');
    return buffer.toString('latin1', 0, readSync(fd, buffer, 0, buffer.length, 0));
  };
}

/** The number on the line that starts with `key`, in files such as meminfo and memory.stat. */
export function numberAfter(text: string, key: string): number | undefined {
  const start = text.startsWith(key) ? 0 : text.indexOf(`\n${key}`) + 1 || -1;
  if (start < 0) return undefined;
  const value = Number.parseInt(text.slice(start + key.length, start + key.length + 40), 10);
  return Number.isNaN(value) ? undefined : value;
}
