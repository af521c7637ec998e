import { lstatSync } from 'node:fs';
import { join } from 'node:path';

const FOLDERS = ['.config/castellan', '.sanctum/castellan', '.sanctum'] as const;

/** Where a new config goes. */
export function defaultConfigFile(home: string): string {
  return join(home, FOLDERS[0], 'capacity.yaml');
}

/** A broken symlink counts, so that it is reported rather than passed over for the embedded default. */
export function isPresent(file: string): boolean {
  try {
    return Boolean(lstatSync(file));
  } catch {
    return false;
  }
}

export function findConfigFile(home: string): string | undefined {
  return FOLDERS.map((folder) => join(home, folder, 'capacity.yaml')).find(isPresent);
}
