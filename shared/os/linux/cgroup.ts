// The memory limit of the cgroup that the controller runs in, as in a container.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { kernelFile, numberAfter } from './kernel-file.js';

const MB = 2 ** 20;
const V1 = {
  mount: 'sys/fs/cgroup/memory',
  limit: 'memory.limit_in_bytes',
  usage: 'memory.usage_in_bytes',
  stat: 'total_',
};
const V2 = { mount: 'sys/fs/cgroup', limit: 'memory.max', usage: 'memory.current', stat: '' };

export type CgroupReader = () => { totalMb: number; availableMb: number };

function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

/** A reader for the tightest limit on the way up the tree, if that is under `physicalMb`. */
export function limitingCgroup(root: string, physicalMb: number): CgroupReader | undefined {
  const membership = readOrEmpty(join(root, 'proc/self/cgroup'));
  const v1Path = /^\d+:(?:[^:]*,)?memory(?:,[^:]*)?:(\/.*)$/m.exec(membership)?.[1];
  const names = v1Path ? V1 : V2;
  let tightest: { folder: string; limitMb: number } | undefined;
  for (let path = v1Path ?? /^0::(\/.*)$/m.exec(membership)?.[1] ?? '/'; ; path = dirname(path)) {
    const folder = join(root, names.mount, path);
    const limitMb = Number.parseInt(readOrEmpty(join(folder, names.limit)), 10) / MB;
    if (limitMb < (tightest?.limitMb ?? physicalMb)) tightest = { folder, limitMb };
    if (path === '/') break;
  }
  if (!tightest) return undefined;
  const readLimit = kernelFile(join(tightest.folder, names.limit));
  const readUsage = kernelFile(join(tightest.folder, names.usage));
  const readStat = kernelFile(join(tightest.folder, 'memory.stat'));
  return () => {
    const totalMb = Number.parseInt(readLimit(), 10) / MB || Number.POSITIVE_INFINITY;
    const stat = readStat();
    // As in MemAvailable, cached files count as available.
    const cached =
      (numberAfter(stat, `${names.stat}inactive_file `) ?? 0) + (numberAfter(stat, `${names.stat}active_file `) ?? 0);
    return { totalMb, availableMb: Math.max(0, totalMb - (Number(readUsage()) - cached) / MB) };
  };
}
