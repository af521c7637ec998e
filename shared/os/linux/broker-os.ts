import type { BrokerOs } from '../ports.js';
import { linuxBand } from './band.js';
import { linuxBrokerJobs } from './broker-jobs.js';
import { linuxClock } from './clock.js';
import { checked, libc } from './libc.js';
import { linuxProcess } from './process.js';
import { keepCodeResident } from './resident.js';
import { userId } from './users.js';

const SOL_SOCKET = 1;
const SO_PEERCRED = 17;
const LOCK_EX_NB = 6;
const getsockopt = libc.func('int getsockopt(int fd, int level, int name, void *value, void *length)');
const flock = libc.func('int flock(int fd, int operation)');

function peerCredentials(fd: number): { uid: number; pid: number } {
  // struct ucred: pid, uid and gid, as they were when the peer connected.
  const ucred = Buffer.alloc(12);
  checked('getsockopt', getsockopt(fd, SOL_SOCKET, SO_PEERCRED, ucred, Uint32Array.of(ucred.length)));
  return { pid: ucred.readInt32LE(0), uid: ucred.readUInt32LE(4) };
}

export function linuxBrokerOs(): BrokerOs {
  keepCodeResident();
  const lock = (fd: number): boolean => flock(fd, LOCK_EX_NB) === 0;
  const jobs = linuxBrokerJobs();
  return { process: linuxProcess, band: linuxBand, clock: linuxClock, jobs, peerCredentials, userId, lock };
}
