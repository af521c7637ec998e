// init and calibrate against the real mlx_lm.server, on a tiny random model.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { parse } from 'yaml';
import { http, startController } from '../support/daemons.js';
import { freePort, sandbox } from '../support/sandbox.js';
import { until } from '../support/wait.js';
import { mlxEngine } from './support/engines.js';

test('init finds a running mlx_lm.server, and calibrate measures it through that entry', async (t) => {
  const box = sandbox(t);
  const { cmd, model } = await mlxEngine();
  const folder = box.path(box.token);
  await box.run('ln', ['-s', model, folder]);
  const port = await freePort();
  const server = box.spawn('/bin/sh', ['-c', `exec ${cmd(port, folder)}`]);
  await until('the server to listen', () => http('GET', `http://127.0.0.1:${port}/health`), { timeoutS: 180 });

  const env = { DOCKER_HOST: `unix://${box.path('none.sock')}` };
  const { services } = parse((await box.castellan(['init', '--print', '--match', box.token], { env })).out);
  assert.deepEqual(Object.keys(services), [box.token]);
  services[box.token].process_pattern = `mlx_lm.*${box.token}`;
  const controller = await startController(box, { services });

  const { code, out, err } = await controller.cli('calibrate', box.token, '--tokens', 200, '--write', '--json');
  assert.equal(code, 0, err);
  t.diagnostic(out.trim());
  const { state, pids, footprint_mb } = await controller.service(box.token);
  assert.deepEqual([state, pids.includes(server.pid)], ['loaded', true]);
  const written = parse(readFileSync(controller.configFile, 'utf8')).services[box.token].ram_budget_mb;
  assert.ok(written === JSON.parse(out).proposed_mb && written > footprint_mb, out);
});
