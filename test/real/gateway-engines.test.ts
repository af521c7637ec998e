// The official client through the gateway, against llama.cpp and mlx-lm.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { startController } from '../support/daemons.js';
import { ask, startGateway, textOf } from '../support/gateway.js';
import { freePort, sandbox } from '../support/sandbox.js';
import { llamaEngine, mlxEngine } from './support/engines.js';

const [llama, mlx] = [await llamaEngine(), await mlxEngine()];
const box = sandbox({ after });
const sparePort = await freePort();
const spareUrl = `http://127.0.0.1:${sparePort}`;
/** The pool holds only one of these. */
const large = (engine, more) => ({ cmd: engine.cmd('${PORT}'), ram_budget_mb: 30000, evictable: true, ...more });
const controller = await startController(box, {
  gateway: { queue_s: 60, min_turn_s: 0.5 },
  services: {
    llama: large(llama, { swap: true }),
    mlx: large(mlx, { swap: true }),
    spare: { cmd: llama.cmd('${PORT}'), port: sparePort, ram_budget_mb: 500 },
    refused: large(llama, { ram_budget_mb: 45000 }),
    spills: large(llama, { ram_budget_mb: 45000, fall_through: [{ url: `${spareUrl}/v1` }] }),
  },
});
const { completions } = (await startGateway(box, undefined, { controller })).openai.chat;
const GREEDY = { max_tokens: 12, temperature: 0 };

/** The same greedy answer, whole and as a stream; gives who answered. */
async function askBothWays(model) {
  const [{ data, response }, streamed] = await Promise.all([
    completions.create(ask(model, GREEDY)).withResponse(),
    completions.create(ask(model, { ...GREEDY, stream: true })).then(textOf),
  ]);
  assert.notEqual(streamed, '');
  assert.equal(streamed.trim(), data.choices[0].message.content.trim());
  return response.headers.get('x-castellan-upstream');
}

test('llama.cpp answers from cold', async () => {
  assert.equal(await askBothWays('llama'), 'llama');
});

test('mlx-lm takes its place, under the only name that it accepts', async () => {
  assert.equal(await askBothWays('mlx'), 'mlx');
  assert.equal((await controller.service('llama')).state, 'unloaded');
});

test('a model that does not fit is refused, or answered by its fall-through', async () => {
  assert.equal((await controller.post('/load/spare')).status, 200);
  const refusal = assert.rejects(completions.create(ask('refused', GREEDY)), { status: 503, code: 'no_room' });
  assert.equal(await askBothWays('spills'), spareUrl);
  await refusal;
});

test('mlx-lm, killed in the middle of an HTTP/1.0 stream, is an error and no short answer', async () => {
  const { pids } = await controller.service('mlx');
  const stream = await completions.create(ask('mlx', { max_tokens: 100_000, stream: true }));
  await assert.rejects(async () => {
    for await (const _ of stream) for (const pid of pids.splice(0)) process.kill(pid, 'SIGKILL');
  }, /terminated/);
  assert.equal(await askBothWays('mlx'), 'mlx');
});
