// The broker alone: its memory after 10,000 mixed calls.
import { connectTo, sleeper } from '../support/broker.js';
import { startBroker } from '../support/daemons.js';
import { sandbox } from '../support/sandbox.js';
import { memoryOf } from './measure.js';

export async function run() {
  const box = sandbox();
  const broker = await startBroker(box);
  const caller = connectTo({ after() {} }, broker);
  try {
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
      {
        what: "Broker's memory after 10,000 calls that stop and resume",
        measured: `${privateMb.toFixed(1)} MB private, ${rssMb.toFixed(0)} MB resident`,
        target: '25 MB private',
        met: privateMb <= 25,
      },
    ];
  } finally {
    caller.close();
    await box.close();
  }
}
