// Both daemons beside a crowd of idle processes, as the benchmarks need them.
import { readdirSync, readFileSync } from 'node:fs';
import { request } from 'node:http';
import { startBroker, startController } from '../support/daemons.js';
import { sandbox } from '../support/sandbox.js';
import { until } from '../support/wait.js';

export const nowMs = () => Number(process.hrtime.bigint()) / 1e6;
export const processCount = () => readdirSync('/proc').filter((name) => /^\d/.test(name)).length;

export async function withBox(work) {
  const box = sandbox();
  try {
    return await work(box);
  } finally {
    await box.close();
  }
}

/** Tops the machine up to `total` processes. */
export async function crowd(box, total) {
  const count = Math.max(0, total - processCount());
  const shell = box.spawn('/bin/sh', [
    '-c',
    `i=0; while [ $i -lt ${count} ]; do sleep 3600 & i=$((i+1)); done; echo done; wait`,
  ]);
  await until('the crowd', () => shell.out.includes('done'), { timeoutS: 120 });
}

/** `count` services found by pattern, all running but `spare`; for the `sentinel`, one is immutable. */
export async function daemonsWith(box, count, { sentinel = true, command } = {}) {
  const services = {};
  for (let index = 0; index < count; index++) {
    const name = index === 0 ? 'spare' : `s${index}`;
    services[name] = {
      ram_budget_mb: 100,
      process_pattern: `${box.token}-${name} `,
      immutable: sentinel && index === 1,
      band: index > 1 ? 'background' : undefined,
    };
    if (index > 0) box.spawn('/bin/sleep', [3600], { argv0: `${box.token}-${name}`, stdio: 'ignore' });
  }
  const watchdog = { args: ['--watchdog-s', 30] };
  const broker = await startBroker(box, {}, watchdog);
  const api = await startController(box, { services, pressure: {} }, { ...watchdog, command });
  await until('the services to be found', async () => (await api.get('/capacity')).body.loaded.length === count - 1);
  return { broker, api };
}

/** The time of one request on a kept connection. */
export function timeRequest(agent, url, body?) {
  const startMs = nowMs();
  return new Promise((resolve, reject) => {
    const answered = (response) =>
      response
        .resume()
        .on('end', () =>
          response.statusCode === 200
            ? resolve(nowMs() - startMs)
            : reject(new Error(`${url} gave ${response.statusCode}`)),
        );
    request(url, { method: body ? 'POST' : 'GET', agent }, answered)
      .on('error', reject)
      .end(body && JSON.stringify(body));
  });
}

export async function repeat(count, work) {
  const results = [];
  for (let index = 0; index < count; index++) results.push(await work(index));
  return results;
}

/** Time on a CPU, to the nanosecond: of all threads, or of those named. */
export function cpuMs(pid, tasks = readdirSync(`/proc/${pid}/task`)) {
  return tasks.reduce(
    (sum, task) => sum + Number.parseInt(readFileSync(`/proc/${pid}/task/${task}/schedstat`, 'utf8'), 10) / 1e6,
    0,
  );
}
