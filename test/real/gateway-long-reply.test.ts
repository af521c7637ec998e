// Five and a half minutes: past the 300 s at which Node's server, Node's fetch and many proxies give up.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startController } from '../support/daemons.js';
import { standIn, startGateway } from '../support/gateway.js';
import { sandbox } from '../support/sandbox.js';

const SILENCE_S = 320;
const IDLE_S = 10;

test('replies that are silent for over 300 s arrive, and the idle clock starts when they end', async (t) => {
  const box = sandbox(t);
  const services = { slow: await standIn(box, 'slow', ['--reply', 'done'], { idle_timeout_s: IDLE_S }) };
  const controller = await startController(box, { services });
  const gateway = await startGateway(box, undefined, { controller });
  const [plain, stream] = await Promise.all([
    gateway.chat('slow', { stand_in: { first_token_ms: SILENCE_S * 1000 } }),
    gateway.chat('slow', { stream: true, stand_in: { token_ms: SILENCE_S * 1000 } }),
  ]);
  const endedS = Date.now() / 1000;
  assert.equal(plain.body.choices[0].message.content, 'done');
  assert.match(stream.text, /"done".*\[DONE\]/s);
  const idleS = (await controller.untilEvent('idle_released', 'slow')).ts - endedS;
  assert.ok(idleS > IDLE_S - 1, `released ${idleS} s after the last reply`);
});
