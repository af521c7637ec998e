import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { startController } from '../support/daemons.js';
import { isRunning, isStopped } from '../support/procs.js';
import { sandbox } from '../support/sandbox.js';
import { createStage } from '../support/stage.js';
import { until } from '../support/wait.js';
import { launchBrowser, openPage, violations } from './support/browser.js';

const box = sandbox();
const stage = createStage(box);
let browser: Awaited<ReturnType<typeof launchBrowser>>;
let broker: Awaited<ReturnType<typeof stage.startBroker>>;
let controller: Awaited<ReturnType<typeof stage.startController>>;

before(async () => {
  stage.resize('main', 21504);
  stage.resize('coder', 12288);
  broker = await stage.startBroker();
  controller = await stage.startController({
    pressure: { resume_after_s: 1 },
    services: {
      main: stage.service('main', 40960, { priority: 90 }),
      coder: stage.service('coder', 14336, { evictable: true }),
      vision: stage.service('vision', 14336, { evictable: true }),
      indexer: stage.service('indexer', 2048, { on_pressure: 'pause' }),
      broken: stage.service('broken', 100, { cmd: 'echo "<b>no weights</b>"; exit 1' }),
      native: stage.service('native', 100, {
        cmd: `test -e ${box.path('mended')} && exec sleep 3600; echo Segmentation fault; exit 1`,
        fatal_patterns: ['Segmentation fault'],
        fallback: 'spare',
      }),
      spare: stage.service('spare', 100),
    },
  });
  browser = await launchBrowser();
});
after(() => Promise.all([browser?.close(), box.close()]));

/** Each test ends with every service released, no script error, and nothing asked of another origin. */
async function open(t, options = {}, url = controller.url) {
  const page = await openPage(browser, url, options);
  t.after(async () => {
    await page.close();
    for (const name of (await controller.get('/capacity')).body.loaded) await controller.post(`/release/${name}`);
    assert.deepEqual([...page.faults, ...page.requests.filter((asked) => !asked.startsWith(url))], []);
  });
  return page;
}

const button = (page, name) => page.getByRole('button', { name, exact: true });
const row = (page, name) => page.locator(`#services > [data-key=${name}]`);
const see = (within, text) => within.getByText(text).first().waitFor();
const focused = (page) => page.evaluate('document.activeElement.ariaLabel ?? document.activeElement.textContent');

test('Load starts a service and gives it its share of the bar, and Release ends it', async (t) => {
  const page = await open(t);
  await button(page, 'Load main').click();
  await see(row(page, 'main'), '21 GB of 40 GB');
  const [pid] = (await controller.service('main')).pids;
  assert.ok(isRunning(pid));
  const [bar, stretch] = await Promise.all(
    ['.bar', '.stretch[title^=main]'].map((css) => page.locator(css).boundingBox()),
  );
  assert.ok(Math.abs(stretch.width / bar.width - 40 / 64) < 0.02);

  await button(page, 'Release main').click();
  await see(row(page, 'main'), 'unloaded');
  assert.ok(!isRunning(pid));
  await see(page.locator('#events'), 'Released');
  assert.ok((await page.locator('.chart .marker').count()) >= 2);
});

test('a refusal shows its reason and remedy, and its button makes the room', async (t) => {
  await controller.post('/load/coder');
  const page = await open(t);
  await button(page, 'Load main').click();
  const { message, remedy } = (await controller.post('/admit', { service: 'main' })).body;
  await see(row(page, 'main'), message);
  assert.equal(await row(page, 'main').locator('code').textContent(), remedy);
  assert.deepEqual(await violations(page), []);

  await button(page, 'Release coder and load').click();
  await button(page, 'Release main').waitFor();
  assert.deepEqual((await controller.get('/capacity')).body.loaded, ['main']);
  assert.equal(await page.locator('.outcome').count(), 0);
});

test('the button of an old refusal releases nothing that it did not name', async (t) => {
  await controller.post('/load/coder');
  const page = await open(t);
  await button(page, 'Load main').click();
  await button(page, 'Release coder and load').waitFor();
  await controller.post('/release/coder');
  await controller.post('/load/vision');
  await button(page, 'Release coder and load').click();
  await button(page, 'Release vision and load').waitFor();
  assert.deepEqual((await controller.get('/capacity')).body.loaded, ['vision']);
});

test("a failed load shows the service's last words as text", async (t) => {
  const page = await open(t);
  await button(page, 'Load broken').click();
  await see(row(page, 'broken').locator('pre'), '<b>no weights</b>');
});

test('Restore goes back from a fallback', async (t) => {
  await controller.post('/load/native');
  const page = await open(t);
  await see(row(page, 'native'), 'spare serves in its place');
  box.write('mended', '');
  await button(page, 'Restore native').click();
  await button(page, 'Release native').waitFor();
  assert.equal((await controller.service('native')).serving, 'native');
});

test('a pause is shown with when it ends, until it has ended', async (t) => {
  await controller.post('/load/indexer');
  const page = await open(t);
  stage.resize('indexer', 59200, 2);
  const paused = page.getByRole('region', { name: 'Paused' });
  await see(paused, /in \d+\smin \d+\ss at the latest/);
  await see(paused, 'castellan release indexer');
  await see(page, /Memory is (short|running out)/);
  assert.ok((await controller.service('indexer')).pids.every(isStopped));
  assert.deepEqual(await violations(page), []);

  await button(page, 'Release indexer').click();
  await paused.waitFor({ state: 'hidden' });
  await see(page, 'Memory is fine');
});

test('a process named like HTML is shown as text, without its secret, and fits a phone', async (t) => {
  const name = '<img src=x>';
  const program = stage.program(name, `<script>alert(1)</script> --token hunter2 ${'x'.repeat(500)}`, 900);
  t.after(() => program.kill());
  const page = await open(t, { viewport: { width: 320, height: 700 } });
  await see(page.locator('#undeclared'), name);
  await see(page.locator('#undeclared'), '<script>alert(1)</script> --token ***');
  assert.equal(await page.locator('main img, main script').count(), 0);
  assert.equal(await page.evaluate('document.documentElement.scrollWidth'), 320);
  assert.deepEqual(await violations(page), []);
});

test('the keyboard alone works it, and the focus outlasts every update', async (t) => {
  const page = await open(t);
  await button(page, 'Load main').waitFor();
  await page.keyboard.press('Tab');
  await page.keyboard.press('Enter');
  await button(page, 'Release main').waitFor();
  assert.equal(await focused(page), 'Release main');

  await page.keyboard.press('Tab');
  await page.keyboard.press('Space');
  await button(page, 'Dismiss coder').waitFor();
  while ((await focused(page)) !== 'Dismiss coder') await page.keyboard.press('Tab');
  for (let polls = 0; polls < 2; polls++) await page.waitForResponse(/overview/);
  await page.keyboard.press('Enter');
  await page.locator('.outcome').waitFor({ state: 'detached' });
  assert.equal(await focused(page), 'Load coder');
});

test('a hidden tab asks for nothing, and catches up when it is shown', async (t) => {
  const page = await open(t);
  const watched = await open(t);
  const setHidden = (value) =>
    page.evaluate(`Object.defineProperty(document, 'hidden', {value: ${value}, configurable: true});
      document.dispatchEvent(new Event('visibilitychange'))`);
  await see(page, 'Memory is fine');
  await setHidden(true);
  await watched.waitForResponse(/overview/);
  const asked = page.requests.length;
  await controller.post('/load/main');
  for (let polls = 0; polls < 2; polls++) await watched.waitForResponse(/overview/);
  assert.equal(page.requests.length, asked);
  await setHidden(false);
  await button(page, 'Release main').waitFor();
});

test('it says when the broker or the controller is gone or frozen, and reconnects by itself', async (t) => {
  const page = await open(t);
  await see(page, 'Broker connected');
  broker.child.kill('SIGKILL');
  await see(page, 'The broker is not connected.');
  broker = await stage.startBroker();
  await see(page, 'Broker connected');

  controller.child.kill('SIGSTOP');
  await see(page, 'The controller is not answering.');
  assert.equal(await page.getByText('Memory is fine').count(), 0);
  assert.ok(await button(page, 'Load main').isDisabled());
  assert.deepEqual(await violations(page), []);

  controller.child.kill('SIGKILL');
  await controller.child.exited;
  controller = await stage.startController(undefined, { port: controller.port });
  await until('the page to be live', () => button(page, 'Load main').isEnabled());
  assert.equal(await page.getByText('not answering').count(), 0);
});

test('on the real machine with a token, it asks for the token, rejects a wrong one and keeps the right one', async (t) => {
  const other = sandbox(t);
  const token = 'a-long-enough-token-for-the-api';
  const { url } = await startController(other, { api: { token_file: other.write('token', token, 0o600) } });
  const page = await open(t, {}, url);
  for (const wrong of ['wrong', 'wröng…']) {
    await page.getByLabel('API token').fill(wrong);
    await page.keyboard.press('Enter');
    await see(page, 'That token was not accepted.');
  }
  assert.deepEqual(await violations(page), []);
  await page.getByLabel('API token').fill(token);
  await page.keyboard.press('Enter');
  await see(page, 'No service is declared');
  await page.reload();
  await page.locator('.process').first().waitFor();
  assert.ok(!page.requests.some((asked) => asked.includes(token)));
});
