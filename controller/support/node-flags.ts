import { readFileSync } from 'node:fs';

/** A daemon is started as `node FLAGS SCRIPT`, with the V8 flags that its `#!` line would have given it. */
export function nodeFlags(script: string): string[] {
  const [firstLine = ''] = readFileSync(script, 'utf8').split('\n', 1);
  return firstLine.startsWith('#!') ? firstLine.split(/\s+/).filter((word) => word.startsWith('--')) : [];
}
