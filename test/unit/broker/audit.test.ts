import assert from 'node:assert/strict';
import { appendFileSync, readdirSync, statSync } from 'node:fs';
import { test } from 'node:test';
import { openAudit } from '../../../broker/audit.js';
import { auditOf } from '../../support/broker.js';
import { sandbox } from '../../support/sandbox.js';
import { until } from '../../support/wait.js';
import { linesOf } from '../../support/workers.js';

const caller = { uid: 501, pid: 9 };
const deed = (target, outcome, reason = '') => ({ verb: 'Stop', target, outcome, reason });
const total = (entries) => entries.reduce((sum, entry) => sum + entry.count, 0);

test('repeats are counted, none is lost, and they hide no other call', (t) => {
  const stateDir = sandbox(t).dir;
  const audit = openAudit(stateDir);
  for (let call = 0; call < 5000; call++) audit.record(caller, deed('same', 'denied'));
  audit.record(caller, deed('different', 'denied'));
  for (let call = 0; call < 5000; call++) audit.record(caller, deed(`${call}`, 'denied'));
  audit.record(caller, deed('real', 'ok'));
  assert.equal(total(audit.list(1000)), 10_002);
  audit.flush();
  const entries = auditOf({ stateDir });
  assert.equal(total(entries), 10_002);
  assert.equal(entries.length, 53);
  for (const target of ['different', 'real'])
    assert.equal(total(entries.filter((entry) => entry.target === target)), 1);
});

test('an endless flood of refusals rotates within a fixed size and pushes out no change', (t) => {
  const box = sandbox(t);
  const audit = openAudit(box.dir);
  audit.record(caller, deed('real', 'ok'));
  // Control characters take six bytes each in JSON, which makes the longest lines.
  const long = '\x01'.repeat(300);
  for (let call = 0; call < 4000; call++) {
    audit.record(caller, { ...deed(long, 'denied', long), detail: long });
    audit.flush();
  }
  const files = readdirSync(box.dir).filter((name) => name.startsWith('audit.jsonl'));
  assert.deepEqual(files.sort(), ['audit.jsonl', ...[1, 2, 3, 4].map((age) => `audit.jsonl.${age}`)]);
  for (const name of files) assert.ok(statSync(box.path(name)).size < 2.01 * 2 ** 20);
  assert.deepEqual(
    auditOf({ stateDir: box.dir }, 'audit-changes.jsonl').map((entry) => entry.target),
    ['real'],
  );
});

test('history survives a restart, damaged lines and a line cut short', (t) => {
  const box = sandbox(t);
  openAudit(box.dir).record(caller, deed('first', 'ok'));
  appendFileSync(box.path('audit.jsonl'), 'null\n[]\n{"ts":"x"}\n{"format":1,"ts":17');
  openAudit(box.dir).record(caller, deed('second', 'ok'));
  const entries = openAudit(box.dir).list(10);
  assert.deepEqual(
    entries.map(({ target, callerUid }) => [target, callerUid]),
    [
      ['first', 501],
      ['second', 501],
    ],
  );
});

test('what the disk refused is written once it takes writes again, and only once', async (t) => {
  const box = sandbox(t);
  const stateDir = box.path('late');
  const audit = openAudit(stateDir);
  for (const target of ['one', 'two']) audit.record(caller, deed(target, 'ok'));
  box.write('late/other', '');
  audit.record(caller, deed('three', 'ok'));
  const targets = () => linesOf(`${stateDir}/audit.jsonl`).map((line) => JSON.parse(line).target);
  await until('the backlog', () => targets().length >= 3);
  assert.deepEqual(targets().sort(), ['one', 'three', 'two']);
});
