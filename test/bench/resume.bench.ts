// How long a process stays stopped when a daemon fails, or when something else stops a critical one.
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { startBroker, startController, writeConfig } from '../support/daemons.js';
import { isStopped } from '../support/procs.js';
import { until } from '../support/wait.js';
import { patternOf, spawnWorker, startWorker } from '../support/workers.js';
import { spread, worst } from './measure.js';
import { nowMs, repeat, withBox } from './rig.js';

const DEADMAN_S = 2;
const ORANGE = { available_mb: { yellow: 9e6, orange: 8e6, red: 1 } };

async function timeUntilRunning(pid, startMs) {
  await until('the resume', () => !isStopped(pid), { everyMs: 1 });
  return nowMs() - startMs;
}

const afterFault = (runs, victim, signal) =>
  repeat(runs, (index) =>
    withBox(async (box) => {
      writeConfig(box, { pressure: ORANGE, hogs: [{ pattern: patternOf(box, 'leaker'), on_pressure: 'pause' }] });
      const daemons = {
        broker: await startBroker(box, { deadman_s: DEADMAN_S }),
        controller: await startController(box),
      };
      const { pid } = spawnWorker(box, 'leaker', '--leak-mb-s 20');
      await until('the pause', () => isStopped(pid));
      // Spreads the fault over the heartbeat's period.
      await sleep(100 + ((index * 131) % 500));
      const startMs = nowMs();
      daemons[victim].child.kill(signal);
      return timeUntilRunning(pid, startMs);
    }),
  );

/** The kernel frees a process's memory before it closes its sockets, so no broker can know of the death sooner. */
const untilSocketCloses = (runs) =>
  repeat(runs, () =>
    withBox(async (box) => {
      const { child, port } = await startController(box, {});
      const socket = connect(port, '127.0.0.1').on('error', () => {});
      await sleep(500);
      const startMs = nowMs();
      child.kill('SIGKILL');
      await new Promise((resolve) => socket.resume().on('close', resolve));
      return nowMs() - startMs;
    }),
  );

const afterStop = (runs) =>
  withBox(async (box) => {
    const { pid } = await startWorker(box, 'vm');
    await startBroker(box);
    await startController(box, { critical_processes: [patternOf(box, 'vm')] });
    return repeat(runs, async (index) => {
      await sleep(200 + ((index * 37) % 200));
      const startMs = nowMs();
      process.kill(pid, 'SIGSTOP');
      // The sentinel can be quicker than this loop's first look.
      while (!isStopped(pid) && nowMs() - startMs < 20);
      return timeUntilRunning(pid, startMs);
    });
  });

export async function run() {
  const row = (what, times, limitMs) => ({
    what: `${what} → it runs again`,
    measured: spread(times),
    target: `${limitMs} ms at worst`,
    met: worst(times) <= limitMs,
  });
  return [
    row('Controller killed with a process paused', await afterFault(15, 'controller', 'SIGKILL'), 100),
    { what: 'Floor: controller killed → the kernel closes its sockets', measured: spread(await untilSocketCloses(15)) },
    row(
      `Controller frozen, deadman_s ${DEADMAN_S}`,
      await afterFault(5, 'controller', 'SIGSTOP'),
      (DEADMAN_S + 1) * 1000,
    ),
    row('Broker killed', await afterFault(10, 'broker', 'SIGKILL'), 2000),
    row('Critical process stopped', await afterStop(30), 250),
  ];
}
