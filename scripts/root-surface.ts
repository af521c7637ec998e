// Prints what runs as root: the broker's own files for each OS, found by following its imports, and its packages.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const MAX_CODE_LINES = 1000;
export const SYSTEMS = ['linux', 'darwin'] as const;

const ROOT = fileURLToPath(new URL('..', import.meta.url));

interface Lines {
  code: number;
  comment: number;
  blank: number;
}
interface LockedPackage {
  readonly version: string;
  readonly dependencies?: Record<string, string>;
  readonly optionalDependencies?: Record<string, string>;
  readonly os?: string[];
}

const read = (file: string): string => readFileSync(join(ROOT, file), 'utf8');

/** A line is a comment only if it holds nothing else. */
export function countLines(source: string): Lines {
  const lines: Lines = { code: 0, comment: 0, blank: 0 };
  let inBlock = false;
  for (const line of source.trimEnd().split('\n')) {
    const text = line.trim();
    const block: boolean = inBlock || text.startsWith('/*');
    inBlock = block && !text.includes('*/');
    if (text === '') lines.blank++;
    else if (block ? inBlock || text.indexOf('*/') === text.length - 2 : text.startsWith('//')) lines.comment++;
    else lines.code++;
  }
  return lines;
}

/** Type-only imports are followed too: a reviewer has to read them. */
function followImports(system: string): { files: string[]; packages: string[] } {
  const files = new Set(['broker/main.ts']);
  const packages = new Set<string>();
  for (const file of files) {
    for (const [, name = ''] of read(file).matchAll(
      /(?:\bfrom |\bimport[ (]|\brequire\(|url\)\()['"]([^'"\s]+)['"]/g,
    )) {
      const path = join(dirname(file), name).replace(/\.js$/, '.ts');
      const foreign = SYSTEMS.some((other) => other !== system && path.startsWith(`shared/os/${other}/`));
      if (name.startsWith('.') && !foreign) files.add(path);
      else if (!/^(\.|node:)/.test(name)) packages.add(/^(@[^/]+\/)?[^/]+/.exec(name)?.[0] ?? name);
    }
  }
  return { files: [...files].sort(), packages: [...packages].sort() };
}

/** All that the lock file installs for these packages on this OS, as `name@version`. */
function installedFor(direct: readonly string[], system: string): string[] {
  const locked = (JSON.parse(read('package-lock.json')) as { packages: Record<string, LockedPackage> }).packages;
  const folders = new Set(direct.map((name) => `node_modules/${name}`));
  for (const folder of folders) {
    for (const name of Object.keys({ ...locked[folder]?.dependencies, ...locked[folder]?.optionalDependencies })) {
      const found = [`${folder}/node_modules/${name}`, `node_modules/${name}`].find((place) => locked[place]);
      if (found && (locked[found]?.os?.includes(system) ?? true)) folders.add(found);
    }
  }
  return [...folders].map((folder) => `${folder.split('node_modules/').at(-1)}@${locked[folder]?.version}`);
}

export function rootSurface(system: string) {
  const { files, packages } = followImports(system);
  const counted = files.map((file) => ({ file, ...countLines(read(file)) }));
  const written = counted.filter(({ file }) => !file.startsWith('shared/gen/'));
  const sum = (kind: keyof Lines): number => written.reduce((total, lines) => total + lines[kind], 0);
  const installed = installedFor(packages, system);
  return {
    system,
    written,
    total: { code: sum('code'), comment: sum('comment'), blank: sum('blank') },
    generated: counted.filter((entry) => !written.includes(entry)),
    dependencies: installed.slice(0, packages.length),
    indirect: installed.slice(packages.length).sort(),
  };
}

function describe({
  system,
  written,
  total,
  generated,
  dependencies,
  indirect,
}: ReturnType<typeof rootSurface>): string {
  const row = (cells: readonly (string | number)[], name: string): string =>
    `${cells.map((cell) => `${cell}`.padStart(8)).join('')}  ${name}`;
  return [
    row(['code', 'comment', 'blank'], system),
    ...written.map(({ file, code, comment, blank }) => row([code, comment, blank], file)),
    row([total.code, total.comment, total.blank], `in all (the limit is ${MAX_CODE_LINES} lines of code)`),
    `Generated from proto/: ${generated.map(({ file, code }) => `${file} (${code})`).join(', ')}`,
    `Dependencies: ${dependencies.join(', ')}`,
    `Theirs: ${indirect.join(', ')}\n`,
  ].join('\n');
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const surfaces = SYSTEMS.map(rootSurface);
  console.log(process.argv.includes('--json') ? JSON.stringify(surfaces) : surfaces.map(describe).join('\n'));
  if (surfaces.some(({ total }) => total.code > MAX_CODE_LINES)) process.exitCode = 1;
}
