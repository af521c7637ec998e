// Takes docs/dashboard.png: npm run build && node --import tsx test/browser/screenshot.ts [FOLDER]
// The daemons are real and the machine is staged, so that nothing of the one it runs on shows.
// With FOLDER, that gets pictures of several states, themes and widths instead.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ROOT, sandbox } from '../support/sandbox.js';
import { createStage } from '../support/stage.js';
import { launchBrowser, openPage } from './support/browser.js';

const folder = process.argv[2];
const box = sandbox();
const stage = createStage(box);
const browser = await launchBrowser();

async function shoot(page, state) {
  if (!folder) return;
  for (const [name, width, colorScheme] of [
    ['phone', 390, 'light'],
    ['dark', 1240, 'dark'],
    ['light', 1240, 'light'],
  ]) {
    await page.setViewportSize({ width, height: 700 });
    await page.emulateMedia({ colorScheme });
    await sleep(300);
    await page.screenshot({ path: join(folder, `${state}-${name}.png`), fullPage: true });
  }
}

try {
  stage.program('qemu-system', 'qemu-system-aarch64 -name home-assistant -m 4096', 4210);
  stage.program('firefox', 'firefox --profile work', 2380);
  stage.program('postgres', 'postgres -D data', 640);
  await stage.startBroker();
  const controller = await stage.startController({
    hosts: { studio: { ram_physical_mb: 65536, ram_reserved_mb: 12288, ram_safety_mb: 4096 } },
    admission: {},
    pressure: {},
    services: {
      chat: stage.service('chat', 26624, { description: '35B main model', priority: 90 }),
      coder: stage.service('coder', 14336, { description: 'on-call coding model', priority: 60 }),
      vision: stage.service('vision', 9216, { description: 'image captions', priority: 40, evictable: true }),
      indexer: stage.service('indexer', 3072, { description: 'embeddings', priority: 20, on_pressure: 'pause' }),
      speech: stage.service('speech', 3072, { description: 'transcription', priority: 30, idle_timeout_s: 12 }),
    },
  });
  async function load(name, mb, seconds) {
    await sleep(7000);
    stage.resize(name, mb, seconds);
    await controller.post(`/load/${name}`);
    await sleep(seconds * 1000);
  }
  await load('chat', 21500, 14);
  await load('indexer', 1850, 2);
  await load('coder', 13100, 10);
  await load('speech', 2600, 18);
  await controller.post('/release/coder');
  await sleep(5000);
  await load('vision', 7900, 8);
  await sleep(40_000);

  const page = await openPage(browser, controller.url, { viewport: { width: 1240, height: 700 }, locale: 'en-GB' });
  await page.getByRole('button', { name: 'Load coder' }).click();
  await page.locator('.outcome').waitFor();
  await page.mouse.move(0, 0);
  await shoot(page, 'refusal');
  if (folder) {
    stage.resize('indexer', 23000, 10);
    await page.getByRole('region', { name: 'Paused' }).waitFor();
    await shoot(page, 'pressure');
    controller.child.kill('SIGKILL');
    await page.getByText('Offline').waitFor();
    await shoot(page, 'offline');
  } else await page.screenshot({ path: join(ROOT, 'docs/dashboard.png'), fullPage: true });
} finally {
  await browser.close();
  await box.close();
}
