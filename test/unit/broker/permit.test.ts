import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { denyBootout, denyProcess } from '../../../broker/permit.js';
import { parseJob } from '../../../broker/policy.js';

const ACTIONS = ['set_band', 'lower_band', 'stop', 'continue'];
const VERBS = ['set_band', 'stop', 'continue', 'bootout'];
const caller = { uid: 501, pid: 2 ** 23 };
const policy = (grants = []) => ({ callers: [0, 501], auditors: [502], grants });
const plain = { pid: 2 ** 24, uid: 0, name: 'x', kernel: false, executable: '/opt/x', jobs: [] };
const allowed = (rules, who, target) => ACTIONS.filter((action) => !denyProcess(rules, who, action, target));

const PROTECTED = [
  { pid: 0 },
  { pid: 1 },
  { kernel: true, executable: undefined },
  { pid: process.pid },
  { pid: caller.pid },
  { executable: '/sbin/launchd' },
  { executable: '/usr/lib/systemd/systemd' },
  { executable: '/System/Library/PrivateFrameworks/SkyLight.framework/Versions/A/Resources/WindowServer', uid: 88 },
  { executable: '/usr/libexec/watchdogd' },
  { executable: '/usr/sbin/sshd' },
  { executable: '/usr/sbin/sshd.dpkg-new' },
  { executable: '/usr/lib/openssh/sshd-session', uid: 1000 },
  { executable: '/opt/homebrew/bin/tailscaled' },
  { executable: undefined, name: 'sshd' },
  { executable: undefined, name: 'kernel_task' },
].map((facts) => ({ ...plain, ...facts }));

test('no grant and no ownership lets a protected process be stopped or demoted', () => {
  const job = parseJob('system/all.service');
  for (const target of PROTECTED)
    for (const uid of [0, 501])
      assert.deepEqual(allowed(policy([{ job, verbs: VERBS }]), { ...caller, uid }, { ...target, jobs: [job] }), [
        'set_band',
        'continue',
      ]);
});

test('any caller may continue a protected process, and an auditor may not', () => {
  for (const target of PROTECTED) {
    assert.deepEqual(allowed(policy(), caller, target), ['continue']);
    assert.deepEqual(allowed(policy(), { ...caller, uid: 502 }, target), []);
  }
});

test("a name or path of a user's choosing opens their process to nobody", () => {
  const name = fc.oneof(fc.constantFrom('sshd', 'launchd', 'systemd', '/opt/x'), fc.string());
  const executable = fc.option(
    name.map((text) => `/home/bob/${text}`),
    { nil: undefined },
  );
  const rules = policy([
    { executable: '/opt/x', verbs: VERBS },
    { job: parseJob('system/x.service'), verbs: VERBS },
  ]);
  const isClosed = (facts) => allowed(rules, caller, { ...plain, uid: 1000, ...facts }).length === 0;
  fc.assert(fc.property(fc.record({ name, executable }), isClosed), { seed: 2189 });
});

test('a grant gives exactly its verbs', () => {
  for (const verb of VERBS) {
    const expected = { set_band: ['set_band', 'lower_band'], bootout: [] }[verb] ?? [verb];
    assert.deepEqual(allowed(policy([{ executable: '/opt/x', verbs: [verb] }]), caller, plain), expected);
  }
});

test("root is a caller like any other: a user's process or job needs a grant", () => {
  assert.deepEqual(allowed(policy(), { ...caller, uid: 0 }, { ...plain, uid: 501 }), []);
  assert.match(denyBootout(policy(), { ...caller, uid: 0 }, parseJob('gui/501/x')), /no grant/);
});

test("a protected program's job is refused by its label, for when it has no process", () => {
  for (const label of ['com.openssh.sshd', 'com.apple.WindowServer', 'ssh.service', 'sshd@3.service'])
    assert.match(denyBootout(policy(), { ...caller, uid: 0 }, parseJob(`system/${label}`)), /is protected/);
  assert.equal(denyBootout(policy(), caller, parseJob('gui/501/com.example.sshd-docs-model')), undefined);
});
