// Programs from Debian's packages. They are extracted, never installed, so no service of theirs starts.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './sandbox.js';

const CACHE = join(ROOT, '.cache', 'debian');

export const needsDebian = { skip: !existsSync('/etc/debian_version') && "needs Debian's packages" };

/** The path of `file`, such as `usr/bin/promtool`, from the package `name`. */
export function debianFile(name, file) {
  const folder = join(CACHE, name);
  if (existsSync(folder)) return join(folder, file);
  mkdirSync(CACHE, { recursive: true });
  const cwd = mkdtempSync(join(CACHE, 'fetching-'));
  const run = (...words) => execFileSync('nice', words, { cwd, stdio: 'pipe' });
  try {
    try {
      run('apt-get', 'download', name);
    } catch {
      run('apt-get', '-o', 'DPkg::Lock::Timeout=600', 'update');
      run('apt-get', 'download', name);
    }
    run('dpkg-deb', '--extract', readdirSync(cwd)[0], 'files');
    renameSync(join(cwd, 'files'), folder);
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
  return join(folder, file);
}
