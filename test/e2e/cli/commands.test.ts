import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { startController } from '../../support/daemons.js';
import { idleService } from '../../support/idle-service.js';
import { CASTELLAN, sandbox } from '../../support/sandbox.js';
import { until } from '../../support/wait.js';

const box = sandbox();
after(box.close);
const noise = String.raw`printf 'bad \033[2J\302\233 model\n'; exit 1`;
let controller = await startController(box, {
  services: {
    big: idleService(box, 'big', { ram_budget_mb: 45000, evictable: true }),
    coder: idleService(box, 'coder', { ram_budget_mb: 12000, exclusive_with: ['big'] }),
    broken: { ram_budget_mb: 10, cmd: noise, readiness: { type: 'command', command: 'false' } },
  },
});

test('a load exits 0, and status shows it with what is degraded', async () => {
  assert.equal((await controller.cli('load', 'big')).code, 0);
  const { code, out } = await box.castellan(['status'], { env: { CASTELLAN_URL: controller.url } });
  assert.equal(code, 0);
  assert.match(out, /^GREEN .*\nDEGRADED /);
  assert.match(out, /^Pool +4152 MB free of 49152 MB/m);
  assert.match(out, /^big +loaded .* 45000 MB +45000 MB/m);
});

test('status --json has the fields of /status, and the services', async () => {
  const printed = JSON.parse((await controller.cli('status', '--json')).out);
  for (const key of Object.keys((await controller.get('/status')).body)) assert.ok(key in printed, key);
  assert.equal(printed.services.find(({ name }) => name === 'big').state, 'loaded');
});

test('a refusal exits 2 with its reason and remedy on stderr, with --json too', async () => {
  const plain = await controller.cli('load', 'coder', '--wait', '0.1');
  assert.deepEqual([plain.code, plain.out], [2, '']);
  assert.match(plain.err, /refused \(exclusive\).*big.*\nTry: castellan /);
  const json = await controller.cli('load', 'coder', '--json');
  assert.deepEqual([json.code, JSON.parse(json.out).blocking], [2, ['big']]);
  assert.match(json.err, /Try: castellan /);
});

test('explain says what a load would be told, and who would be shed', async () => {
  assert.match((await controller.cli('explain', 'coder')).out, /A load now is refused.*big/);
  assert.match((await controller.cli('explain')).out, /^At .*red\n +evict +big /m);
});

test('--evict makes room, and release gives it back', async () => {
  assert.equal((await controller.cli('load', 'coder', '--evict')).code, 0);
  assert.deepEqual((await controller.get('/capacity')).body.loaded, ['coder']);
  assert.equal(JSON.parse((await controller.cli('release', 'coder', '--json')).out).released, true);
  assert.deepEqual((await controller.get('/capacity')).body.loaded, []);
});

test('an unknown service and a bad option exit 1', async () => {
  const unknown = await controller.cli('restore', 'no/such\x1b[2J', '--json');
  assert.deepEqual([unknown.code, JSON.parse(unknown.out).error], [1, 'unknown_service']);
  assert.ok(!unknown.err.includes('\x1b'));
  const bad = await controller.cli('load', 'big', '--wait', 'soon');
  assert.equal(bad.code, 1);
  assert.match(bad.err, /number of seconds/);
});

test("a failed start exits 1 with the service's last words, whose control characters stay text", async () => {
  const failed = await controller.cli('load', 'broken');
  assert.equal(failed.code, 1);
  assert.match(failed.err, /\| bad .*model/);
  const views = await Promise.all([['events'], ['events', '--json'], ['top']].map((args) => controller.cli(...args)));
  assert.match(views[0].out, /load_failed .*broken/);
  assert.match(views[2].out, /SERVICE +STATE.*Events/s);
  for (const text of [failed.err, ...views.map(({ out }) => out)]) assert.doesNotMatch(text, /[^\P{Cc}\n]/u);
});

test('colour is used only when asked for or on a terminal, and NO_COLOR overrides', async () => {
  const coloured = async (env) => (await box.castellan(['status', '--url', controller.url], { env })).out;
  assert.ok((await coloured({ NO_COLOR: '', FORCE_COLOR: '1' })).includes('\x1b[32mGREEN'));
  assert.ok(!(await coloured({ NO_COLOR: '1', FORCE_COLOR: '1' })).includes('\x1b'));
  assert.ok(!(await coloured({ NO_COLOR: '', FORCE_COLOR: '0', CI: 'true' })).includes('\x1b'));
});

test('events -f outlasts a restart of the controller, and repeats nothing', async () => {
  const follower = box.spawn(CASTELLAN, ['events', '-f', '-n', '1', '--json', '--url', controller.url]);
  await until('the last past event', () => follower.out);
  await controller.post('/load/big');
  await until('the load', () => follower.out.includes('"loaded"'));
  controller.child.kill('SIGKILL');
  await until('the loss to be reported', () => follower.err.includes('waiting for it to come back'));
  controller = await startController(box, undefined, { port: controller.port });
  await controller.post('/load/coder');
  await until('the refusal', () => /"refused".*\n/.test(follower.out));
  const lines = follower.out.trim().split('\n');
  assert.equal(new Set(lines).size, lines.length);
  assert.equal(lines.filter((line) => JSON.parse(line).event === 'refused').length, 1);
});
