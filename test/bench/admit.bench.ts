// POST /admit on a live view beside one `ps`, and how time and memory grow with processes, services and clients.
import { spawnSync } from 'node:child_process';
import { Agent } from 'node:http';
import { median, memoryOf, spread } from './measure.js';
import { crowd, daemonsWith, nowMs, repeat, timeRequest, withBox } from './rig.js';

function timePs() {
  const startMs = nowMs();
  spawnSync('ps', ['-axo', 'pid,ppid,uid,rss,command'], { stdio: 'ignore' });
  return nowMs() - startMs;
}

const measure = ({ processes = 500, services = 20, clients = 1 }) =>
  withBox(async (box) => {
    const { api } = await daemonsWith(box, services);
    await crowd(box, processes);
    const agent = new Agent({ keepAlive: true });
    const ask = (count) => repeat(count, () => timeRequest(agent, `${api.url}/admit`, { service: 'spare' }));
    await ask(200);
    const times = (await Promise.all(Array.from({ length: clients }, () => ask(Math.ceil(400 / clients))))).flat();
    agent.destroy();
    return { times, psTimes: await repeat(9, timePs), privateMb: memoryOf(api.pid).privateMb };
  });

export async function run() {
  const base = await measure({});
  const crowded = await measure({ processes: 5000 });
  const beside = (count, { times, psTimes }) => {
    const ratio = median(times) / median(psTimes);
    return {
      what: `\`POST /admit\`, ${count} processes`,
      measured: `${spread(times, 2)}; \`ps\` ${spread(psTimes)}: ${ratio.toFixed(3)} ×`,
      target: '0.1 × `ps`',
      met: ratio <= 0.1,
    };
  };
  const tenfold = (what, from, to) => {
    const [time, memory] = [median(to.times) / median(from.times), to.privateMb / from.privateMb];
    return {
      what: `Ten times the ${what}`,
      measured: `time ${time.toFixed(1)} ×, memory ${memory.toFixed(2)} ×`,
      target: '10 ×',
      met: time <= 10 && memory <= 10,
    };
  };
  return [
    beside(500, base),
    beside('5,000', crowded),
    tenfold('processes (500 to 5,000)', base, crowded),
    tenfold('services (20 to 200)', base, await measure({ services: 200 })),
    tenfold('clients (5 to 50)', await measure({ clients: 5 }), await measure({ clients: 50 })),
  ];
}
