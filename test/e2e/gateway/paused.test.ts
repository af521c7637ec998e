// A real pause: a service that is growing when the level turns orange.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ROOMY, startBroker, startController, writeConfig } from '../../support/daemons.js';
import { ask, standIn, startGateway } from '../../support/gateway.js';
import { isStopped, linuxOnly } from '../../support/procs.js';
import { fixture, sandbox } from '../../support/sandbox.js';
import { until } from '../../support/wait.js';

test('a paused service means a prompt answer for new, waiting and streaming requests', linuxOnly, async (t) => {
  const box = sandbox(t);
  await startBroker(box);
  const model = await standIn(box, 'model', [], { on_pressure: 'pause' });
  const leak = `${process.execPath} ${fixture('worker.mjs')} --leak-mb-s 3 --max-mb 200`;
  const services = { model: { ...model, cmd: `${leak} & ${model.cmd}` } };
  const controller = await startController(box, { services });
  const gateway = await startGateway(box, undefined, { controller });
  const { pid } = (await gateway.chat('model')).body;
  const waiting = gateway.chat('model', { stand_in: { first_token_ms: 600_000 } });
  const streaming = await gateway.open(ask('model', { stream: true, stand_in: { tokens: 6000, token_ms: 100 } }))
    .answer;
  const ending = streaming.toArray().catch((error) => error.code);
  await until('both to be at work', async () => (await model.control()).active === 2);

  // No machine has this much available, so the level is orange with no memory taken.
  const available_mb = { yellow: 9_000_001, orange: 9_000_000, red: 1 };
  writeConfig(box, { services, pressure: { ...ROOMY.pressure, available_mb } });
  await controller.untilEvent('paused', 'model');
  for (const answer of [await waiting, await gateway.chat('model')]) {
    assert.deepEqual([answer.status, answer.body.error.code], [503, 'paused']);
  }
  assert.equal(await ending, 'ECONNRESET');
  assert.ok(isStopped(pid));

  // The broker ends the pause, and there is nobody to say so.
  controller.child.kill('SIGKILL');
  await gateway.untilMetric('controller_up', 0);
  assert.equal((await gateway.chat('model')).body.pid, pid);
});
