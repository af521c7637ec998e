import { homedir, hostname } from 'node:os';
import type { HostOs } from '../../shared/os/host-ports.js';
import type { Machine } from './types.js';

export function thisMachine(os: HostOs): Machine {
  return { hostname: hostname(), totalMb: os.memory.read().totalMb, home: homedir(), os: os.name };
}
