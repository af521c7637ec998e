// A controller that is frozen, dead or restarted.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { apiClient, startController, writeConfig } from '../../support/daemons.js';
import { ask, external, standIn, startGateway, wireUpstream } from '../../support/gateway.js';
import { freePort, sandbox } from '../../support/sandbox.js';
import { until } from '../../support/wait.js';

const box = sandbox({ after });
const upstream = await wireUpstream({ after });
const daemon = await wireUpstream({ after });
daemon.reply = (response) => response.end('{"models":[]}');
const lateStarter = await freePort();
const token = 'a-token-of-some-length';
writeConfig(box, {
  api: { token_file: box.write('token', `${token}\n`, 0o600) },
  services: {
    up: { ram_budget_mb: 1, loaded_check_cmd: 'true', url: upstream.url, models: ['up'] },
    late: external(box, `http://127.0.0.1:${lateStarter}`, { models: ['late'] }),
    cold: await standIn(box, 'cold'),
    hosted: { ram_budget_mb: 1, ollama: { model: 'tiny', url: daemon.url } },
  },
});
let controller = await startController(box);
const api = apiClient(controller.url, { authorization: `Bearer ${token}` });
const gateway = await startGateway(box, undefined, { controller });
const untilLeased = () => until('the lease', async () => (await api.service('up')).leases === 1);

assert.equal((await gateway.chat('up')).text, 'fine');
const held = upstream.hold();
const pending = gateway.open(ask('up'));
const stream = await held;
stream.write('begun, ');
await untilLeased();

test('with the controller frozen, a service that is up is never made to wait', async () => {
  controller.child.kill('SIGSTOP');
  const next = upstream.hold();
  const answer = gateway.chat('up');
  const response = await next;
  assert.equal(await gateway.metric('controller_up'), 1, 'the request went through before the silence was noticed');
  response.end('through');
  assert.equal((await answer).text, 'through');
  stream.write('frozen, ');
});

test('nor is one lost that started while it was frozen', async (t) => {
  await wireUpstream(t, { port: lateStarter });
  assert.equal((await gateway.chat('late')).text, 'fine');
});

test('a request for a load is answered once it thaws', async () => {
  const answer = gateway.chat('cold');
  await gateway.untilMetric('waiting_requests', 1);
  controller.child.kill('SIGCONT');
  assert.equal((await answer).body.served_by, 'cold');
  await api.post('/release/cold');
});

test('with the controller dead, what is up is served, and nothing is loaded past admission', async () => {
  controller.child.kill('SIGKILL');
  await gateway.untilMetric('controller_up', 0);
  assert.equal((await gateway.chat('up')).text, 'fine');
  for (const model of ['cold', 'hosted']) {
    const { status, body } = await gateway.chat(model);
    assert.deepEqual([status, body?.error?.code], [503, 'controller_unavailable']);
  }
  assert.ok(!daemon.seen.some(({ url }) => url.startsWith('/v1/chat')));
  stream.write('dead, ');
});

test('a new controller is told of the work in flight, and the stream has lost nothing', async () => {
  controller = await startController(box, undefined, { port: controller.port });
  await untilLeased();
  stream.end('ended');
  assert.equal((await (await pending.answer).toArray()).join(''), 'begun, frozen, dead, ended');
  assert.equal((await gateway.chat('cold')).body.served_by, 'cold');
});
