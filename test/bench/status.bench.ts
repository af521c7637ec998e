// `castellan status` from start to exit, in turns with a bare `node`.
import assert from 'node:assert/strict';
import { startController } from '../support/daemons.js';
import { idleService } from '../support/idle-service.js';
import { CASTELLAN, sandbox } from '../support/sandbox.js';
import { median, spread } from './measure.js';

const ROUNDS = 41;

export async function run() {
  const box = sandbox();
  try {
    const names = Array.from({ length: 20 }, (_, index) => `s${index}`);
    const services = Object.fromEntries(names.map((name) => [name, idleService(box, name)]));
    const { url } = await startController(box, { services });
    const time = async (file, args) => {
      const startMs = performance.now();
      assert.equal((await box.run(file, args)).code, 0);
      return performance.now() - startMs;
    };
    const bareMs = [];
    const statusMs = [];
    for (let round = 0; round < ROUNDS; round++) {
      bareMs.push(await time('node', ['-e', '0']));
      statusMs.push(await time(CASTELLAN, ['status', '--url', url]));
    }
    const ratio = median(statusMs) / median(bareMs);
    const measured = `${spread(statusMs, 0)}; \`node -e 0\` ${spread(bareMs, 0)}; ${ratio.toFixed(2)} ×`;
    return [{ what: '`castellan status`, 20 services', measured, target: '2.5 × `node -e 0`', met: ratio <= 2.5 }];
  } finally {
    await box.close();
  }
}
