// Bands as oom_score_adj: 0 is 900, 180 is 0, 190 is -900 and 210 is -920. Each band has a score of its own.
import { openSync, writeSync } from 'node:fs';
import type { BandPort } from '../ports.js';
import { readProc, unlessGone, withFd } from './proc.js';
import { isInstance } from './process.js';

export function scoreOfBand(band: number): number {
  if (band <= 180) return (180 - band) * 5;
  return band <= 190 ? (180 - band) * 90 : -710 - band;
}

export function bandOfScore(score: number): number {
  if (score >= 0) return Math.max(0, Math.round(180 - score / 5));
  // Rounded up, so that writing back what was read never passes for "no demotion" while it raises the score.
  return score >= -900 ? Math.ceil(180 - score / 90) : Math.min(210, -710 - score);
}

export const linuxBand: BandPort = {
  read(target) {
    const score = readProc(target.pid, 'oom_score_adj');
    return score !== undefined && isInstance(target) ? bandOfScore(Number(score)) : undefined;
  },

  write(target, band) {
    // Like a pidfd, an open file in /proc stays with its process when the pid is reused.
    const write = (fd: number): boolean => isInstance(target) && writeSync(fd, `${scoreOfBand(band)}`) > 0;
    try {
      return unlessGone(() => withFd(openSync(`/proc/${target.pid}/oom_score_adj`, 'w'), write)) ?? false;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EACCES') throw error;
      const message = `EACCES: oom_score_adj ${scoreOfBand(band)} needs a broker that is root with CAP_SYS_RESOURCE`;
      throw Object.assign(new Error(message), { code: 'EACCES' });
    }
  },
};
