// What the two daemons cost: CPU when idle, and memory after 10,000 requests each.
import { Agent } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { BrokerClient } from '../../controller/broker/client.js';
import { refOf } from '../support/procs.js';
import { memoryOf } from './measure.js';
import { cpuMs, crowd, daemonsWith, nowMs, repeat, timeRequest, withBox } from './rig.js';

const SETTLE_S = 30;
const IDLE_S = 60;
const REQUESTS = 10_000;

export const run = () =>
  withBox(async (box) => {
    const { api, broker } = await daemonsWith(box, 20);
    await crowd(box, 500);
    await sleep(SETTLE_S * 1000);
    const before = { atMs: nowMs(), cpu: [api.pid, broker.pid].map(cpuMs) };
    await sleep(IDLE_S * 1000);
    const [controller, root] = [api.pid, broker.pid].map(
      (pid, index) => ((cpuMs(pid) - before.cpu[index]) * 100) / (nowMs() - before.atMs),
    );

    const agent = new Agent({ keepAlive: true });
    const routes = [['/admit', { service: 'spare' }], ['/status'], ['/services'], ['/capacity']];
    await repeat(REQUESTS, (index) => timeRequest(agent, api.url + routes[index % 4][0], routes[index % 4][1]));
    const controllerMemory = memoryOf(api.pid);
    agent.destroy();
    const target = refOf(box.spawn('sleep', [3600]).pid);
    const client = new BrokerClient(broker.socket);
    const calls = [
      () => client.status(),
      () => client.heartbeat([]),
      () => client.measure([target]),
      () => client.setBand(target, 30, 'bench'),
    ];
    await repeat(REQUESTS, (index) => calls[index % 4]());
    client.close();

    const weight = (name, { privateMb, rssMb }, limitMb) => ({
      what: `${name}'s memory after 10,000 requests`,
      measured: `${privateMb.toFixed(1)} MB private, ${rssMb.toFixed(0)} MB resident`,
      target: `${limitMb} MB private`,
      met: privateMb <= limitMb,
    });
    return [
      {
        what: 'Idle CPU, 500 processes and 20 services',
        measured: `${(controller + root).toFixed(2)} % of a core (the broker ${root.toFixed(2)})`,
        target: '0.3 %',
        met: controller + root <= 0.3,
      },
      weight('Broker', memoryOf(broker.pid), 25),
      weight('Controller', controllerMemory, 45),
    ];
  });
