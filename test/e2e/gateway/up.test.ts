import assert from 'node:assert/strict';
import { test } from 'node:test';
import { http, writeConfig } from '../../support/daemons.js';
import { ask, standIn } from '../../support/gateway.js';
import { CASTELLAN, freePort, sandbox } from '../../support/sandbox.js';
import { until } from '../../support/wait.js';

test('`castellan up` starts the gateway for a config with models, and it does not outlive `up`', async (t) => {
  const box = sandbox(t);
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const file = writeConfig(box, { gateway: { port }, services: { model: await standIn(box, 'model') } });
  const up = box.spawn(CASTELLAN, [
    'up',
    '--config',
    file,
    '--state-dir',
    box.path('state'),
    '--port',
    await freePort(),
  ]);
  await until('the gateway to answer', () => http('GET', `${url}/health`), { timeoutS: 90 });
  assert.equal((await http('POST', `${url}/v1/chat/completions`, { body: ask('model') })).body.served_by, 'model');
  up.kill('SIGKILL');
  await until('the gateway to end', () =>
    http('GET', `${url}/health`).then(
      () => false,
      () => true,
    ),
  );
});
