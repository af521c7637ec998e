import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { parsePolicy } from '../../../broker/policy.js';

const parse = (source) => parsePolicy(Buffer.from(source), (name) => ({ alice: 501 })[name]);
const CLEAN = `callers: [501]
auditors: []
grants:
  - {executable: /opt/none/my vm, verbs: [set_band, continue]}
  - {job: system/model.service, verbs: [set_band, continue]}
deadman_s: 90
max_stop_s: 1200
`;
const verbs = ['set_band', 'continue'];
const EXPECTED = {
  callers: [0, 501],
  auditors: [],
  grants: [
    { executable: '/opt/none/my vm', verbs },
    { job: { domain: 'system', uid: 0, label: 'model.service' }, verbs },
  ],
  deadmanS: 90,
  maxStopS: 1200,
};

const SAVED_AS = {
  'clean text': CLEAN,
  'a byte-order mark': `\ufeff${CLEAN}`,
  'UTF-16LE': Buffer.from(`\ufeff${CLEAN}`, 'utf16le'),
  'UTF-16BE': Buffer.from(`\ufeff${CLEAN}`, 'utf16le').swap16(),
  'UTF-16 without a mark': Buffer.from(CLEAN, 'utf16le'),
  CRLF: CLEAN.replaceAll('\n', '\r\n'),
  'no-break spaces': CLEAN.replaceAll(': ', ':\u00a0'),
  'quoted numbers': CLEAN.replace(/\d{2,}/g, '"$&"'),
  units: CLEAN.replace('90', '1.5 min').replace('1200', '20M'),
  'digit groups': CLEAN.replace('1200', '1_200'),
  'another letter case': CLEAN.replace(/^\w+/gm, (key) => key.toUpperCase()).replace('set_band', 'SetBand'),
  'an empty section': CLEAN.replace(' []', ''),
  'a null section': CLEAN.replace('[]', '~'),
  'a user name, and no list': CLEAN.replace('[501]', 'alice'),
  'a version': `version: 1\n${CLEAN}`,
  anchors: CLEAN.replace('[set_band, continue]', '&v [set_band, continue]').replace(/verbs: \[.*\]/, '<<: {verbs: *v}'),
};
for (const [form, source] of Object.entries(SAVED_AS))
  test(`a policy saved with ${form} reads as meant`, () => assert.deepEqual(parse(source), EXPECTED));

test('an empty policy admits only root, with the default timers', () => {
  for (const source of ['', '# nothing\n', '---\n'])
    assert.deepEqual(parse(source), { callers: [0], auditors: [], grants: [], deadmanS: 60, maxStopS: 600 });
});

test('whatever is not understood is rejected, and named', () => {
  const REJECTED = [
    ['caller: [1]', /"caller" is not one of/],
    ['__proto__: {callers: [1]}', /"__proto__" is not one of/],
    ['callers: [1]\nCallers: [2]', /given twice/],
    ['callers: [1]\ncallers: [2]', /unique at line 2/],
    ['callers: [nobody-here]', /"nobody-here" is not a uid or a user/],
    ['callers: [-1]', /"-1" is not/],
    ['callers: [0501]', /"0501" is not/],
    ['callers: ["*"]', /"\*" is not/],
    ['callers: [[501]]', /is not a uid/],
    ['callers: [1]\n---\ncallers: [2]', /multiple documents/],
    ['- 501', /is not a set of keys/],
    ['version: 2', /version: "2"/],
    ...['0', '-5', '1,5', '1.2.3', '25h', '.inf', '10 days', '[5]'].map((time) => [
      `deadman_s: ${time}`,
      /is not a time/,
    ]),
    ['grants: [{executable: /a, verbs: [kill]}]', /grant 1: "kill" is not one of/],
    ['grants: [{executable: /a, verbs: [stop], uid: 5}]', /"uid" is not one of/],
    ['grants: [{executable: /a, verbs: [bootout]}]', /not a verb for an executable/],
    ['grants: [{executable: ~/a, verbs: [stop]}]', /not an absolute path/],
    ['grants: [{executable: /a, job: system/a, verbs: [stop]}]', /not one executable or job/],
    ['grants: [{verbs: [stop]}]', /not one executable or job/],
    ['grants: [{job: system/*, verbs: [stop]}]', /is not a job/],
    [Buffer.from('callers: [jos\xe9]', 'latin1'), /not valid for encoding utf-8/],
  ];
  for (const [source, message] of REJECTED) assert.throws(() => parse(source), message, `${source}`);
});

test("the manual's example is a valid policy", () => {
  const [, example] = /```yaml\n(.*?)```/s.exec(
    readFileSync(new URL('../../../docs/audit.md', import.meta.url), 'utf8'),
  );
  assert.equal(parse(example).grants.length, 2);
});
