import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startController } from '../support/daemons.js';
import { fixture, freePort, sandbox } from '../support/sandbox.js';

/** Node's own `fetch` and `requestTimeout` both give up at 300 s, and the server checks the latter every 30 s. */
const LOAD_S = 335;

test('castellan load waits for a load that takes over 300 s', async (t) => {
  const box = sandbox(t);
  const port = await freePort();
  const slow = {
    ram_budget_mb: 200,
    cmd: `'${process.execPath}' '${fixture('model-server.mjs')}' --port ${port} --load-ms ${LOAD_S * 1000} ${box.token}`,
    readiness: { type: 'http', url: `http://127.0.0.1:${port}/health` },
    load_timeout_s: 600,
  };
  const controller = await startController(box, { services: { slow } });
  const startMs = performance.now();
  const { code, out, err } = await controller.cli('load', 'slow', '--json');
  assert.equal(code, 0, err);
  assert.equal(JSON.parse(out).admitted, true);
  assert.ok(performance.now() - startMs > LOAD_S * 1000);
});
