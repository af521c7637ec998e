// Nothing stays stopped.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import {
  closeSync,
  constants,
  existsSync,
  openSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { after, describe, test } from 'node:test';
import { status } from '@grpc/grpc-js';
import {
  auditOf,
  connectTo,
  resumedBecause,
  sleeper,
  startCaller,
  startRiggedBroker,
  tombstoneOf,
} from '../../support/broker.js';
import { startBroker } from '../../support/daemons.js';
import { isRunning, isStopped } from '../../support/procs.js';
import { BROKER, sandbox } from '../../support/sandbox.js';
import { until } from '../../support/wait.js';

describe('a broker whose clock the test moves', async () => {
  const box = sandbox();
  after(box.close);
  const clockFile = box.write('clock', '');
  const failFile = box.path('fail');
  const broker = await startRiggedBroker(box, { deadman_s: 10, max_stop_s: 25 }, { clockFile, failFile });
  const advance = (seconds) => truncateSync(clockFile, statSync(clockFile).size + seconds);

  test('Continue ends a stop and removes its tombstone, from any connection of the caller', async (t) => {
    const [holder, other, target] = [connectTo(t, broker), connectTo(t, broker), sleeper(box)];
    await holder.pause(target);
    const { boot, ...tombstone } = JSON.parse(readFileSync(tombstoneOf(broker, target), 'utf8'));
    assert.deepEqual(tombstone, { format: 1, ...target.ref });
    assert.equal(boot.length, 36);
    await other.resume(target);
    assert.ok(isRunning(target.pid));
    assert.ok(!existsSync(tombstoneOf(broker, target)));
    assert.deepEqual((await holder.heartbeat(target)).holding, []);
  });

  test("killing a caller ends its stops and nobody else's", async (t) => {
    const [caller, target, kept] = [await startCaller(box, broker), sleeper(box), sleeper(box)];
    await caller.pause(target);
    await connectTo(t, broker).pause(kept);
    caller.child.kill('SIGKILL');
    assert.equal(await resumedBecause(broker, target), 'deadman: connection closed');
    assert.ok(isStopped(kept.pid));
  });

  test("a heartbeat renews only the stops it names, and only its own connection's", async (t) => {
    const [holder, other, named, unnamed] = [connectTo(t, broker), connectTo(t, broker), sleeper(box), sleeper(box)];
    await holder.pause(named);
    await holder.pause(unnamed);
    advance(9);
    assert.deepEqual((await holder.heartbeat(named)).holding, [named.ref]);
    assert.deepEqual((await other.heartbeat(unnamed)).holding, []);
    advance(1);
    assert.equal(await resumedBecause(broker, unnamed), 'deadman: no heartbeat');
    assert.ok(isStopped(named.pid));
  });

  test('max_stop_s ends a stop in spite of heartbeats and repeats', async (t) => {
    const [holder, target] = [connectTo(t, broker), sleeper(box)];
    for (const seconds of [0, 9, 9]) {
      advance(seconds);
      await holder.pause(target);
      await holder.heartbeat(target);
    }
    advance(7);
    assert.equal(await resumedBecause(broker, target), 'deadman: max_stop_s reached');
  });

  test('a stop has one holder, and repeating it is no heartbeat', async (t) => {
    const [holder, other, target] = [connectTo(t, broker), connectTo(t, broker), sleeper(box)];
    await holder.pause(target);
    advance(9);
    await assert.rejects(other.stop(target), { code: status.FAILED_PRECONDITION });
    await holder.stop(target);
    advance(1);
    assert.equal(await resumedBecause(broker, target), 'deadman: no heartbeat');
  });

  test('a process that someone else stopped is not taken over', async (t) => {
    const target = sleeper(box);
    target.kill('SIGSTOP');
    await until('the target to stop', () => isStopped(target.pid));
    await assert.rejects(connectTo(t, broker).stop(target), { code: status.FAILED_PRECONDITION });
    assert.ok(!existsSync(tombstoneOf(broker, target)));
  });

  test('a stop that fails leaves no tombstone, and a resume that fails is tried again', async (t) => {
    const [holder, target, spared] = [connectTo(t, broker), sleeper(box), sleeper(box)];
    await holder.pause(target);
    writeFileSync(failFile, '');
    await assert.rejects(holder.stop(spared), /rigged to fail/);
    assert.ok(!existsSync(tombstoneOf(broker, spared)));
    advance(10);
    await until('a failed resume', () => auditOf(broker).some((e) => e.verb === 'Continue' && e.outcome === 'failed'));
    assert.ok(existsSync(tombstoneOf(broker, target)));
    rmSync(failFile);
    await until('the target to run', () => isRunning(target.pid));
  });

  test('with no disk to write to, nothing is stopped and everything is still resumed', async (t) => {
    const [holder, held, spared] = [connectTo(t, broker), sleeper(box), sleeper(box)];
    await holder.pause(held);
    rmSync(broker.stateDir, { recursive: true });
    writeFileSync(broker.stateDir, '');
    await assert.rejects(holder.stop(spared), { code: status.FAILED_PRECONDITION });
    holder.close();
    await until('the target to run', () => isRunning(held.pid));
    assert.ok(isRunning(spared.pid));
    await until('a warning', () => /cannot write the audit log/.test(broker.child.err));
  });
});

test("a frozen caller's stop ends after deadman_s on the real clock", async (t) => {
  const box = sandbox(t);
  const broker = await startBroker(box, { deadman_s: 0.5 });
  const [caller, target] = [await startCaller(box, broker), sleeper(box)];
  await caller.stop(target);
  caller.child.kill('SIGSTOP');
  assert.equal(await resumedBecause(broker, target), 'deadman: no heartbeat');
});

const ENDINGS = {
  SIGTERM: (child) => child.kill('SIGTERM'),
  SIGINT: (child) => child.kill('SIGINT'),
  SIGHUP: (child) => child.kill('SIGHUP'),
  'an uncaught error': (child) => child.kill('SIGWINCH'),
  'the end of its parent': (child) => child.stdin.end(),
};
for (const [cause, end] of Object.entries(ENDINGS)) {
  test(`a broker that exits on ${cause} resumes everything first`, async (t) => {
    const box = sandbox(t);
    const broker = await startRiggedBroker(box, {}, {}, { args: ['--exit-with-parent'] });
    const target = sleeper(box);
    await connectTo(t, broker).pause(target);
    end(broker.child);
    assert.equal((await broker.child.exited) === 0, cause !== 'an uncaught error');
    assert.equal(await resumedBecause(broker, target), 'deadman: broker exiting');
    assert.ok(!existsSync(broker.socket));
  });
}

test('a starting broker resumes by tombstone, past those that are damaged or from another boot', async (t) => {
  const box = sandbox(t);
  const first = await startBroker(box);
  const holder = connectTo(t, first);
  const [damaged, otherBoot, reused, good] = [sleeper(box), sleeper(box), sleeper(box), sleeper(box)];
  for (const target of [damaged, otherBoot, reused, good]) await holder.pause(target);
  first.child.kill('SIGKILL');
  await first.child.exited;
  const edit = (target, change) => {
    const file = tombstoneOf(first, target);
    writeFileSync(file, JSON.stringify({ ...JSON.parse(readFileSync(file, 'utf8')), ...change }));
  };
  truncateSync(tombstoneOf(first, damaged), 20);
  edit(otherBoot, { boot: 'earlier' });
  edit(reused, { instance: '1' });
  execFileSync('mkfifo', [tombstoneOf(first, { pid: 0 })]);

  const second = await startBroker(box);
  assert.equal(await resumedBecause(second, good), 'deadman: tombstone found at start');
  for (const target of [damaged, otherBoot, reused]) {
    assert.ok(isStopped(target.pid), 'a process that no tombstone proves ours gets no signal');
    assert.ok(!existsSync(tombstoneOf(second, target)));
  }
});

test('the watchdog kills a frozen broker, and resume-all needs no daemon', async (t) => {
  const box = sandbox(t);
  const broker = await startBroker(box, {}, { args: ['--watchdog-s', 4] });
  const target = sleeper(box);
  await connectTo(t, broker).pause(target);
  if (process.platform === 'linux') broker.child.kill('SIGSTOP');
  else broker.child.kill('SIGKILL');
  assert.equal(await broker.child.exited, 'SIGKILL');
  assert.ok(isStopped(target.pid));
  const { code, out } = await box.run(BROKER, ['resume-all', '--state-dir', broker.stateDir, '--json']);
  assert.deepEqual([code, JSON.parse(out)], [0, { resumed: 1, failed: 0 }]);
  assert.equal(await resumedBecause(broker, target), 'resume-all');
});

test('a broken policy does not keep a starting broker from resuming', async (t) => {
  const box = sandbox(t);
  const broker = await startBroker(box);
  const target = sleeper(box);
  await connectTo(t, broker).pause(target);
  broker.child.kill('SIGKILL');
  await broker.child.exited;
  const policy = box.write('policy.yaml', 'calers: []');
  const args = ['serve', '--policy', policy, '--socket', broker.socket, '--state-dir', broker.stateDir];
  const { code, err } = await box.run(BROKER, args);
  assert.equal(code, 1);
  assert.match(err, /policy\.yaml: top level: "calers" is not one of version, callers/);
  assert.ok(isRunning(target.pid));
});

test('output that is a full pipe, later closed, holds nothing up', async (t) => {
  const box = sandbox(t);
  execFileSync('mkfifo', [box.path('out')]);
  const reader = openSync(box.path('out'), constants.O_RDONLY | constants.O_NONBLOCK);
  const writer = openSync(box.path('out'), constants.O_WRONLY | constants.O_NONBLOCK);
  assert.throws(() => {
    for (;;) writeSync(writer, Buffer.alloc(512));
  }, /EAGAIN/);
  const broker = await startBroker(box, {}, { stdio: ['ignore', writer, writer] });
  closeSync(writer);
  const [holder, target] = [connectTo(t, broker), sleeper(box)];
  await holder.pause(target);
  closeSync(reader);
  await holder.resume(target);
  await holder.pause(target);
  broker.child.kill('SIGTERM');
  assert.equal(await broker.child.exited, 0);
  assert.ok(isRunning(target.pid));
});
