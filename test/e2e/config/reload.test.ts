import assert from 'node:assert/strict';
import { appendFileSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { after, before, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { stringify } from 'yaml';
import { http, ROOMY, startController } from '../../support/daemons.js';
import { CASTELLAN, fixture, freePort, sandbox } from '../../support/sandbox.js';
import { until } from '../../support/wait.js';

const box = sandbox();
const file = box.path('capacity.yaml');
const ports = {};
let controller = null;
let residentPids = null;

const server = (name, flags = '') => ({
  ram_budget_mb: 1000,
  port: ports[name],
  cmd: `${process.execPath} ${fixture('model-server.mjs')} --port \${PORT} --starts-file ${box.path(name)} ${flags} ${box.token}`,
});
/** Each version is told by the priority that it gives the resident service. */
const version = (priority, more = {}) =>
  stringify({
    ...ROOMY,
    services: { resident: { ...server('resident'), priority }, slow: server('slow', '--load-ms 600000') },
    ...more,
  });
const applied = (priority) =>
  until(`version ${priority}`, async () => (await controller.service('resident')).priority === priority);
const startsOf = (name) => readFileSync(box.path(name), 'utf8').trim().split('\n').map(Number);
const rejections = () => controller.events('config_rejected');

async function assertUndisturbed() {
  const { state, pids, charged_mb } = await controller.service('resident');
  assert.deepEqual([state, pids, charged_mb, startsOf('resident').length], ['loaded', residentPids, 1000, 1]);
  assert.deepEqual(await controller.events('service_removed'), []);
}

/** Does `damage`, and returns the event that it causes. */
async function rejected(damage) {
  const count = (await rejections()).length;
  damage();
  return until('config_rejected', async () => (await rejections())[count]);
}

after(box.close);
before(async () => {
  for (const name of ['resident', 'slow']) ports[name] = await freePort();
  symlinkSync(box.write('dotfiles/one.yaml', version(1)), file);
  controller = await startController(box);
  assert.equal((await controller.post('/load/resident')).status, 200);
  residentPids = (await controller.service('resident')).pids;
});

test("an edit to a symlink's target applies, and so does repointing the link", async () => {
  box.write('dotfiles/one.yaml', version(2));
  await applied(2);
  symlinkSync(box.write('dotfiles/two.yaml', version(3)), box.path('next'));
  renameSync(box.path('next'), file);
  await applied(3);
  await assertUndisturbed();
});

test('a file that is renamed over twice applies both times', async () => {
  for (const priority of [4, 5]) {
    renameSync(box.write('draft', version(priority)), file);
    await applied(priority);
  }
  await assertUndisturbed();
});

test('a file that is emptied and slowly rewritten drops no service', async () => {
  assert.match((await rejected(() => writeFileSync(file, ''))).message, /empty/);
  await assertUndisturbed();
  const text = version(6);
  // The first two pieces are valid configs with no services.
  const cuts = [0, text.indexOf('pressure:'), text.indexOf('services:'), text.length];
  for (let piece = 1; piece < cuts.length; piece++) {
    if (piece > 1) await sleep(60);
    appendFileSync(file, text.slice(cuts[piece - 1], cuts[piece]));
  }
  await applied(6);
  await assertUndisturbed();
});

test('five saves during a load start no second copy, and the last applies', async () => {
  const loading = controller.post('/load/slow');
  const url = `http://127.0.0.1:${ports.slow}/control`;
  await until('the server to listen', () => http('GET', url));
  for (const priority of [7, 8, 9, 10, 11]) {
    renameSync(box.write('draft', version(priority)), file);
    controller.child.kill('SIGHUP');
    await applied(priority);
    const { state, charged_mb } = await controller.service('slow');
    assert.deepEqual([state, charged_mb], ['loading', 1000]);
  }
  const second = controller.post('/load/slow');
  await http('POST', url, { body: { load_ms: 0 } });
  assert.deepEqual([(await loading).status, (await second).status, startsOf('slow').length], [200, 200, 1]);
  await assertUndisturbed();
});

test('a bad or missing file keeps the last good config, says why, and a good one clears that', async () => {
  const bad = await rejected(() => renameSync(box.write('draft', version('high')), file));
  assert.match(bad.message, /capacity.yaml:\d+: services.resident.priority: "high" is not a number/);
  assert.match((await controller.get('/status')).body.config.problem, /"high"/);
  const missing = await rejected(() => {
    rmSync(file);
    controller.child.kill('SIGHUP');
  });
  assert.match(missing.message, /no such file/);
  await assertUndisturbed();
  box.write('capacity.yaml', version(12));
  await applied(12);
  assert.equal((await controller.get('/status')).body.config.problem, undefined);
});

test('SIGHUP reads the file again although it has not changed', async () => {
  const loads = async () => (await controller.events('config_loaded')).length;
  const count = await loads();
  controller.child.kill('SIGHUP');
  await until('another config_loaded', async () => (await loads()) > count);
  await assertUndisturbed();
});

test('a pattern that runs away on a live command line leaves the controller answering', async () => {
  box.spawn(process.execPath, ['-e', 'setInterval(() => {}, 60000)', `${box.token}${'a'.repeat(100_000)}!`]);
  const runaways = [`${box.token}(a+)+$`, `${box.token}(?!b)(a+)+$`, `.*${box.token}.*a.*z`];
  box.write('capacity.yaml', version(13, { critical_processes: runaways }));
  await applied(13);
  assert.equal((await controller.post('/release/slow')).status, 200);
  await assertUndisturbed();
});

test('a daemon does not start on a bad file', async () => {
  const bad = box.write('bad.yaml', version('high'));
  const places = ['--state-dir', box.path('other'), '--broker-socket', box.path('none.sock')];
  const { code, err } = await box.run(CASTELLAN, ['daemon', '--config', bad, '--port', await freePort(), ...places]);
  assert.equal(code, 1);
  assert.match(err, /bad.yaml:\d+: services.resident.priority/);
});
