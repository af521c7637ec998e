// The broker alone: its memory after 10,000 mixed calls, and its CPU while a controller sits connected.
import { setTimeout as sleep } from 'node:timers/promises';
import { connectTo, sleeper } from '../support/broker.js';
import { startBroker } from '../support/daemons.js';
import { sandbox } from '../support/sandbox.js';
import { memoryOf } from './measure.js';
import { cpuMs } from './rig.js';

const IDLE_S = 20;

export async function run() {
  const box = sandbox();
  const broker = await startBroker(box);
  const caller = connectTo({ after() {} }, broker);
  try {
    await caller.call('getStatus');
    // V8 tidies up after a start-up for some seconds.
    await sleep(15_000);
    const beforeMs = cpuMs(broker.pid);
    await sleep(IDLE_S * 1000);
    const idlePercent = (cpuMs(broker.pid) - beforeMs) / IDLE_S / 10;
    const work = async (target) => {
      for (let round = 0; round < 100; round++) {
        await caller.stop(target, `round ${round}`);
        await caller.heartbeat(target);
        await caller.resume(target);
        await caller.setBand(target, 30);
        await caller.call('measure', { processes: [target.ref] });
      }
    };
    await Promise.all(Array.from({ length: 20 }, () => work(sleeper(box))));
    const { privateMb, rssMb } = memoryOf(broker.pid);
    return [
      { what: 'Broker alone, idle CPU', measured: `${idlePercent.toFixed(3)} % of a core` },
      {
        what: 'Broker alone, private memory after 10,000 calls',
        measured: `${privateMb.toFixed(1)} MB (RSS ${rssMb.toFixed(0)})`,
        target: '25 MB',
        met: privateMb <= 25,
      },
    ];
  } finally {
    caller.close();
    await box.close();
  }
}
