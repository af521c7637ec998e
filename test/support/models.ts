// Stand-in model servers and daemons, started by the test itself or described as a service for a controller to start.
import { existsSync, readFileSync } from 'node:fs';
import { shellQuote } from '../../controller/support/text.js';
import { http } from './daemons.js';
import { fixture, freePort } from './sandbox.js';
import { until } from './wait.js';

function remote(url) {
  return {
    url,
    control: async (body) => (await http(body ? 'POST' : 'GET', `${url}/control`, { body })).body,
    chat: (body) =>
      http('POST', `${url}/v1/chat/completions`, { body: { messages: [{ role: 'user', content: 'hi' }], ...body } }),
  };
}

/** `script` is model-server.mjs, ollama.mjs or lmstudio.mjs. */
export async function startStandIn(box, flags = [], script = 'model-server.mjs') {
  const child = box.spawn(process.execPath, [fixture(script), '--port', 0, ...flags]);
  const url = await until(`${script} to listen`, () => /listening on (\S+)\n/.exec(child.err)?.[1]);
  return { ...remote(url), child, pid: child.pid, port: Number(new URL(url).port) };
}

/**
 * `entry` runs the stand-in, ready once it completes. `probe(timing)` is an inference probe for it, and `starts()` the
 * pid of each start so far.
 */
export async function standInService(box, name, flags = []) {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const startsFile = box.path(`${name}.starts`);
  const words = [fixture('model-server.mjs'), '--port', port, '--name', name, '--starts-file', startsFile, ...flags];
  const argv = [process.execPath, ...words, `${box.token}-${name}`].map(String);
  const probe = (timing) => ({ type: 'inference', url: `${url}/v1`, interval_s: 0.2, timeout_s: 20, ...timing });
  const entry = { ram_budget_mb: 200, cmd: `exec ${argv.map(shellQuote).join(' ')}`, url, readiness: probe() };
  const starts = () => (existsSync(startsFile) ? readFileSync(startsFile, 'utf8').trim().split('\n').map(Number) : []);
  return { ...remote(url), name, port, argv, entry, probe, starts };
}
