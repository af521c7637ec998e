// Bootout and job grants, against a stand-in systemctl and cgroup tree.
import assert from 'node:assert/strict';
import { chmodSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { after, beforeEach, describe, test } from 'node:test';
import { status } from '@grpc/grpc-js';
import { ALICE, BOB, connectTo, refTo, sleeper, startCaller, startRiggedBroker } from '../../support/broker.js';
import { linuxOnly, rootOnly } from '../../support/procs.js';
import { sandbox } from '../../support/sandbox.js';
import { until } from '../../support/wait.js';

const DENIED = { code: status.PERMISSION_DENIED };
const UID = process.getuid();
const managerOf = (uid) => `user.slice/user-${uid}.slice/user@${uid}.service`;

const systemctlScript = (dir) => `#!/bin/sh
echo "$(id -u) $XDG_RUNTIME_DIR$CASTELLAN_TEST_TOKEN $*" >> ${dir}/calls
for unit; do :; done
while [ -e ${dir}/slow ]; do sleep 0.1; done
case $unit in
  missing.service) printf 'Id=%s\\nLoadState=not-found\\nActiveState=inactive\\n' $unit ;;
  alias.service) printf 'Id=other.service\\nLoadState=loaded\\nActiveState=active\\n' ;;
  hidden.service) printf 'Id=%s\\nLoadState=loaded\\nMainPID=%s\\n' $unit $$ ;;
  *) printf 'Id=%s\\nLoadState=loaded\\nMainPID=0\\n' $unit ;;
esac`;

describe('jobs on systemd', linuxOnly, async () => {
  const box = sandbox();
  after(box.close);
  const systemctl = box.write('systemctl', systemctlScript(box.dir), 0o755);
  const grants = [
    { job: 'system/model.service', verbs: ['stop', 'bootout'] },
    { job: 'system/vm.service', verbs: ['continue'] },
  ];
  const swap = { systemctl, cgroups: box.path('cgroup') };
  const broker = await startRiggedBroker(box, { callers: [UID, ALICE], grants }, swap);
  const calls = () => readFileSync(box.path('calls'), 'utf8').split('\n').slice(0, -1);
  const stops = () => calls().filter((call) => call.includes(' stop '));
  const enrol = (group, { pid }) => box.write(`cgroup/${group}/cgroup.procs`, `${pid}\n`);
  beforeEach(() => {
    box.write('calls', '');
    chmodSync(box.path('calls'), 0o666);
  });

  test("Bootout stops the caller's own unit, with fixed arguments and a clean environment", async (t) => {
    await connectTo(t, broker).bootout(`user/${UID}/web@1.service`);
    assert.deepEqual(stops(), [`${UID} /run/user/${UID} --user --no-ask-password stop --no-block -- web@1.service`]);
  });

  test('anything but one plain .service name never reaches systemctl', async (t) => {
    const caller = connectTo(t, broker);
    const labels = [
      '',
      '*.service',
      'a?.service',
      '[a].service',
      '--all',
      '-H.service',
      'poweroff.target',
      'a',
      'a@.service',
      'a.service b.service',
      '../a.service',
      'a.service\n',
      `${'a'.repeat(300)}.service`,
    ];
    for (const job of [
      '',
      'system',
      `user/${UID}`,
      'user/00/a.service',
      ...labels.map((label) => `user/${UID}/${label}`),
    ])
      await assert.rejects(caller.bootout(job), { code: status.INVALID_ARGUMENT }, job);
    assert.deepEqual(calls(), []);
  });

  test('a missing unit is not found, and an alias is refused, as is a unit whose processes cannot be seen', async (t) => {
    const caller = connectTo(t, broker);
    await assert.rejects(caller.bootout(`user/${UID}/missing.service`), { code: status.NOT_FOUND });
    await assert.rejects(caller.bootout(`user/${UID}/alias.service`), /is an alias/);
    await assert.rejects(caller.bootout(`user/${UID}/hidden.service`), /cannot find the processes/);
    assert.deepEqual(stops(), []);
  });

  test('a job that holds a protected process, the broker or the caller is never booted out', async (t) => {
    const caller = connectTo(t, broker);
    for (const member of [sleeper(box, { as: 'sshd' }), broker, process]) {
      enrol(`${managerOf(UID)}/app.slice/mixed.service/inner`, member);
      for (const domain of ['user', 'gui'])
        await assert.rejects(caller.bootout(`${domain}/${UID}/mixed.service`), DENIED);
    }
    await assert.rejects(caller.bootout(`user/${UID}/ssh.service`), DENIED);
    assert.deepEqual(calls(), []);
  });

  test('slow bootouts are limited in number, and hold up no other call', async (t) => {
    const caller = connectTo(t, broker);
    writeFileSync(box.path('slow'), '');
    const slow = [1, 2, 3, 4].map((n) => caller.bootout(`user/${UID}/slow${n}.service`));
    await until('four commands', () => calls().length === 4);
    await assert.rejects(caller.bootout(`user/${UID}/fifth.service`), { code: status.RESOURCE_EXHAUSTED });
    rmSync(box.path('slow'));
    await Promise.all(slow);
  });

  test(
    "a system job or another user's needs a grant of bootout; a user's manager is asked as that user",
    rootOnly,
    async () => {
      const alice = await startCaller(box, broker, ALICE);
      for (const job of ['system/other.service', 'system/vm.service', `user/${BOB}/model.service`])
        await assert.rejects(alice.bootout(job), DENIED);
      await alice.bootout('system/model.service');
      await alice.bootout(`user/${ALICE}/own.service`);
      assert.deepEqual(stops(), [
        '0 /run/user/0 --system --no-ask-password stop --no-block -- model.service',
        `${ALICE} /run/user/${ALICE} --user --no-ask-password stop --no-block -- own.service`,
      ]);
    },
  );

  test("a job's grant covers its process trees and no look-alike, and starts no program", rootOnly, async () => {
    const alice = await startCaller(box, broker, ALICE);
    const main = box.spawn('/bin/sh', ['-c', 'sleep 600 & echo $!; wait'], { uid: BOB });
    const pid = Number(await until('the child', () => main.out));
    const [child, lookAlike] = [{ pid, ref: refTo(pid) }, sleeper(box, { uid: BOB })];
    enrol('models.slice/model.service', main);
    enrol(`${managerOf(BOB)}/system.slice/model.service`, lookAlike);
    await assert.rejects(alice.setBand(child, 0), DENIED);
    await assert.rejects(alice.stop(lookAlike), DENIED);
    await alice.pause(child);
    await alice.resume(child);
    assert.deepEqual(calls(), []);
  });
});
