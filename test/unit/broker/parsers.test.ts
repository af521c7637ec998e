import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { parseTombstone } from '../../../broker/tombstones.js';
import { parseStat, statusNumbers } from '../../../shared/os/linux/proc.js';
import { sleeper } from '../../support/broker.js';
import { isRunning, linuxOnly } from '../../support/procs.js';
import { sandbox } from '../../support/sandbox.js';

const SEEDED = { seed: 2189, numRuns: 500 };
const piece = fc.oneof(
  fc.constantFrom(')', '(', ') ', ' T 1 ', '\n', '\r', '\u2028', 'Uid:\t0', '\ufffd'),
  fc.string(),
);
const name = fc.array(piece, { maxLength: 6 }).map((pieces) => pieces.join(''));

test('no process name shifts the fields of stat, and a cut line gives nothing', () => {
  const fields = ['S', ...Array.from({ length: 49 }, (_, index) => `${index + 1}`)];
  const line = (text) => `77 (${text}) ${fields.join(' ')}\n`;
  fc.assert(
    fc.property(name, (text) => assert.deepEqual(parseStat(line(text)), { name: text, fields })),
    SEEDED,
  );
  for (const text of ['', '77 (a', '77 (a) S 1 2\n']) assert.equal(parseStat(text), undefined);
});

test('no process name forges a line of status', () => {
  const status = (text) => `Name:\t${text.replaceAll('\n', '\\n')}\nTgid:\t77\nUid:\t5\t6\t7\t8\nRssAnon:\t  12 kB\n`;
  const read = (text) => ['Uid', 'Tgid', 'RssAnon', 'VmSwap'].map((key) => statusNumbers(status(text), key));
  fc.assert(
    fc.property(name, (text) => assert.deepEqual(read(text), [[5, 6, 7, 8], [77], [12], []])),
    SEEDED,
  );
});

test('a tombstone gives one positive pid or nothing, whatever it holds', () => {
  const good = '{"format":2,"boot":"b","pid":77,"instance":"5","later":true}';
  assert.deepEqual(parseTombstone(good), { boot: 'b', pid: 77, instance: '5' });
  const pid = fc.oneof(fc.jsonValue(), fc.constantFrom(0, -1, 1.5, '77', 2 ** 32 + 1, [77], true));
  const shaped = fc.record({ boot: fc.constant('b'), pid, instance: fc.oneof(fc.string(), fc.jsonValue()) });
  const text = fc.oneof(
    fc.string(),
    fc.json(),
    shaped.map((value) => JSON.stringify(value)),
    fc.nat(50).map((end) => good.slice(0, end)),
  );
  const isSafe = (found) =>
    !found ||
    (Number.isInteger(found.pid) && found.pid > 0 && found.pid < 2 ** 31 && typeof found.instance === 'string');
  fc.assert(
    fc.property(text, (content) => isSafe(parseTombstone(content))),
    SEEDED,
  );
});

test('every band reads back as itself, in order, and every score reads as a band', linuxOnly, async () => {
  const { bandOfScore, scoreOfBand } = await import('../../../shared/os/linux/band.js');
  assert.deepEqual([0, 180, 190].map(scoreOfBand), [900, 0, -900]);
  for (let band = 0; band <= 210; band++) {
    assert.equal(bandOfScore(scoreOfBand(band)), band);
    assert.ok(scoreOfBand(band + 1) < scoreOfBand(band));
  }
  for (let score = -1000; score < 1000; score++) assert.ok(bandOfScore(score) >= bandOfScore(score + 1));
  assert.deepEqual([-1000, 1000].map(bandOfScore), [210, 0]);
});

test('the ports check the instance themselves, at the moment they act', linuxOnly, async (t) => {
  const os = (await import('../../../shared/os/linux/broker-os.js')).linuxBrokerOs();
  const { pid, ref } = sleeper(sandbox(t));
  const [other, band] = [{ pid, instance: '1' }, os.band.read(ref)];
  assert.deepEqual(
    [os.process.signal(other, 'SIGKILL'), os.band.write(other, 0), os.band.read(other)],
    [false, false, undefined],
  );
  assert.deepEqual([isRunning(pid), os.band.read(ref)], [true, band]);
});
