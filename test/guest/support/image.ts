// The guest's disk image, built once and kept in the user's cache folder.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const RECIPE = fileURLToPath(new URL('build-image.sh', import.meta.url));
const TOOLS = { 'qemu-system-x86_64': 'qemu-system-x86', mmdebstrap: 'mmdebstrap', mke2fs: 'e2fsprogs' };
const CACHE = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'castellan', 'guest');

const onPath = (tool) => process.env.PATH.split(':').some((folder) => existsSync(join(folder, tool)));

function whyNoGuest() {
  if (process.platform !== 'linux' || process.arch !== 'x64') return 'the guest needs Linux on x86-64';
  if (!existsSync('/etc/debian_version')) return "the guest is built from Debian's packages";
  return process.getuid() !== 0 && 'building the guest needs root';
}

/** Options for a test that boots the guest. */
export const needsGuest = { skip: whyNoGuest() };

function run(file, ...args) {
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  const { status, stderr, error } = spawnSync('nice', [file, ...args], { env, encoding: 'utf8', maxBuffer: 1 << 26 });
  if (status !== 0) throw new Error(`${file} failed: ${error?.message ?? stderr.slice(-4000)}`);
}

function installTools() {
  const missing = Object.entries(TOOLS).flatMap(([tool, debianPackage]) => (onPath(tool) ? [] : [debianPackage]));
  if (missing.length === 0) return;
  const apt = ['apt-get', '-o', 'DPkg::Lock::Timeout=600'];
  run(...apt, 'update');
  run(...apt, 'install', '-y', '--no-install-recommends', ...missing);
}

/** The folder that holds vmlinuz, initrd and root.img. A new recipe or Node version makes a new one. */
export function ensureImage() {
  installTools();
  const key = createHash('sha256').update(readFileSync(RECIPE)).update(process.version).digest('hex').slice(0, 12);
  const folder = join(CACHE, key);
  if (existsSync(folder)) return folder;
  mkdirSync(CACHE, { recursive: true });
  const scratch = mkdtempSync(join(CACHE, 'building-'));
  try {
    run('sh', RECIPE, scratch, process.execPath);
    if (!existsSync(folder)) renameSync(scratch, folder);
  } finally {
    // A build that was cut short may have left /dev or /proc mounted inside.
    run('rm', '-rf', '--one-file-system', scratch);
  }
  return folder;
}
