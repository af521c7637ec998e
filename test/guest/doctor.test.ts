// What doctor can only try under real systemd, with a broker that is installed and privileged.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { bootGuest, CASTELLAN, needsGuest } from './support/guest.js';

test(
  "doctor passes on an installed machine, and fails once a user could change the broker's files",
  needsGuest,
  async (t) => {
    const guest = await bootGuest(t);
    await guest.sh(`${CASTELLAN} install --user tester --timeout 240`, { timeoutS: 900 });
    async function doctor() {
      const { code, out } = await guest.run(`${CASTELLAN} doctor --json`, { user: 'tester' });
      return { code, out, lines: Object.fromEntries(JSON.parse(out).checks.map((line) => [line.check, line])) };
    }

    const healthy = await doctor();
    assert.equal(healthy.code, 0, healthy.out);
    for (const check of ['broker', 'band', 'critical_band', 'ownership', 'throwaway_job'])
      assert.equal(healthy.lines[check].status, 'pass', healthy.out);

    const folder = healthy.lines.ownership.detail.split(' ').at(-1);
    await guest.sh(`chmod o+w ${folder}/dist/broker/main.js`);
    const { code, lines } = await doctor();
    assert.deepEqual([code, lines.ownership.status], [1, 'fail']);
    assert.match(lines.ownership.detail, /dist\/broker\/main\.js/);
  },
);
