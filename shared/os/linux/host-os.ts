import { join } from 'node:path';
import type { HostOs } from '../host-ports.js';
import { linuxBand } from './band.js';
import { linuxClock } from './clock.js';
import { linuxJobs } from './jobs.js';
import { serviceArgv } from './launch.js';
import { linuxMemory } from './memory.js';
import { linuxProcess } from './process.js';
import { linuxTable } from './table.js';
import { userId } from './users.js';

/** notify-send reads markup and backslash escapes in the body. */
function plainBody(text: string): string {
  return text.replaceAll('\\', '\\\\').replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
}

export function linuxHostOs(): HostOs {
  return {
    name: 'linux',
    process: linuxProcess,
    clock: linuxClock,
    table: linuxTable,
    memory: linuxMemory('/', linuxClock.nowMs),
    jobs: linuxJobs,
    paths: {
      brokerSocket: '/run/castellan/broker.sock',
      brokerStateDir: '/var/lib/castellan',
      sudoStateDir: '/var/lib/castellan-up',
      userStateDir: (home) => join(home, '.local/state/castellan'),
    },
    readBand: linuxBand.read,
    containersInVm: false,
    userId,
    serviceArgv,
    notificationArgv: (title, text) => ['notify-send', '--app-name=Castellan', '--', title, plainBody(text)],
  };
}
