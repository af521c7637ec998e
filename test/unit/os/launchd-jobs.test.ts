import assert from 'node:assert/strict';
import { test } from 'node:test';
import plist from 'plist';
import { LaunchdJobs } from '../../../shared/os/darwin/jobs.js';
import { darwinBrokerJobs } from '../../../shared/os/darwin/launchctl.js';
import { standInLaunchd } from '../../support/launchd.js';
import { asRoot, isAlive } from '../../support/procs.js';
import { sandbox } from '../../support/sandbox.js';
import { until } from '../../support/wait.js';

const uid = process.getuid();

function setUp(t, settings = {}, keys = { KeepAlive: true }, name = undefined) {
  const box = sandbox(t);
  process.env.HOME = box.dir;
  const launchd = standInLaunchd(box, settings);
  const label = `test.${box.token}`;
  const content = plist.build({ Label: label, ProgramArguments: ['/bin/sleep', '600'], ...keys });
  const file = box.write(name ?? `Library/LaunchAgents/${label}.plist`, content);
  const clock = { skewMs: 0, nowMs: () => performance.now() + clock.skewMs };
  const fresh = () => new LaunchdJobs(launchd, clock);
  const job = { domain: 'gui', uid, label };
  return { box, launchd, file, clock, fresh, jobs: fresh(), job, target: `gui/${uid}/${label}` };
}

test('a stop holds against KeepAlive, where a kill does not', async (t) => {
  const { jobs, job } = setUp(t);
  assert.deepEqual(await jobs.resolve('launchagent', job.label), job);
  assert.deepEqual(await jobs.status(job), { state: 'stopped' });
  await jobs.start(job, 60);
  process.kill((await jobs.status(job)).pids[0], 'SIGKILL');
  await until('launchd to bring it back', async () => (await jobs.status(job)).state !== 'running');
  assert.notEqual((await jobs.status(job)).state, 'stopped');
  await jobs.stop(job, 60);
  await until('the stop', async () => (await jobs.status(job)).state === 'stopped');
  await jobs.stop(job, 60);
});

for (const [title, quietBootout, restarted] of [
  ['that launchd does not admit to', true, false],
  ['that an earlier controller asked for', false, true],
]) {
  test(`a start waits out a slow bootout ${title}`, async (t) => {
    const stubborn = { ProgramArguments: ['/bin/sh', '-c', 'trap "" TERM; exec sleep 600'], ExitTimeOut: 1 };
    const { jobs, job, fresh } = setUp(t, { quietBootout, settleS: 0.5 }, stubborn);
    await jobs.start(job, 60);
    const [first] = (await jobs.status(job)).pids;
    await jobs.stop(job, 60);
    await (restarted ? fresh() : jobs).start(job, 60);
    assert.equal(isAlive(first), false);
    assert.ok(isAlive((await jobs.status(job)).pids[0]));
  });
}

test('a plist is found by its Label, whatever the file is called', async (t) => {
  const { box, jobs, job } = setUp(t, {}, { LimitLoadToSessionType: 'Background' }, 'Library/LaunchAgents/z.plist');
  box.write('Library/LaunchAgents/a.plist', plist.build({ Label: `${job.label}.helper`, Program: '/bin/false' }));
  const resolved = await jobs.resolve('launchagent', job.label);
  assert.deepEqual(resolved, { ...job, domain: 'user' });
  await jobs.start(resolved, 60);
  assert.equal((await jobs.status(resolved)).state, 'running');
});

test('a job from an unusual folder comes back from where launchd had it', async (t) => {
  const { launchd, file, jobs, job, fresh } = setUp(t, {}, {}, 'elsewhere/job.plist');
  await assert.rejects(fresh().start(job, 60), /no plist in .*LaunchAgents has the label/);
  await launchd.run('bootstrap', `gui/${uid}`, file);
  await jobs.stop(job, 60);
  await jobs.start(job, 60);
  assert.equal((await jobs.status(job)).state, 'running');
});

test('a start that cannot work says why, and is not retried for ever', async (t) => {
  const { launchd, jobs, job, target, clock } = setUp(t);
  await launchd.run('disable', target);
  await assert.rejects(jobs.start(job, 600), new RegExp(`is disabled.*launchctl enable ${target}`));
  await launchd.run('enable', target);
  launchd.configure({ noGui: true });
  await assert.rejects(jobs.start(job, 600), /logged in at the desktop/);
  launchd.configure({ fail: { bootstrap: 5 } });
  const ticking = setInterval(() => (clock.skewMs += 5000), 100);
  t.after(() => clearInterval(ticking));
  await assert.rejects(jobs.start(job, 1e6), /exit 5: Bootstrap failed.*owner and mode/);
  await assert.rejects(jobs.resolve('systemd_unit', 'a.service'), /needs Linux/);
});

test('a user is told that a LaunchDaemon needs a load_cmd', async (t) => {
  const { jobs, job, launchd } = setUp(t);
  const daemon = await jobs.resolve('launchdaemon', job.label);
  assert.deepEqual(daemon, { domain: 'system', uid: 0, label: job.label });
  if (asRoot) process.seteuid(4343);
  const attempt = jobs.start(daemon, 60);
  if (asRoot) process.seteuid(0);
  await assert.rejects(attempt, /only root can start system\/.*load_cmd/);
  assert.equal(launchd.calls().length, 1);
});

test('an answer that is not understood is unknown, not down', async (t) => {
  const { launchd, file, jobs, job } = setUp(t, { garbled: true });
  const broker = darwinBrokerJobs(launchd.launchctl);
  await launchd.run('bootstrap', `gui/${uid}`, file);
  assert.equal((await jobs.status(job)).state, 'unknown');
  await assert.rejects(broker.pids(job), /not understood/);
  launchd.configure({ fail: { print: 5, bootout: 1 } });
  assert.match((await jobs.status(job)).why, /exit 5/);
  await assert.rejects(jobs.stop(job, 60), /Operation not permitted/);
  await assert.rejects(broker.bootout(job), /Operation not permitted/);
  await assert.rejects(darwinBrokerJobs('/no/launchctl').pids(job), /ENOENT/);
});

test("the broker's bootout takes one job, and never a whole domain", async (t) => {
  const { launchd, file, job } = setUp(t, { bootoutDelayS: 600 });
  const broker = darwinBrokerJobs(launchd.launchctl);
  assert.deepEqual([await broker.pids(job), await broker.bootout(job)], [[], false]);
  await launchd.run('bootstrap', `gui/${uid}`, file);
  await assert.rejects(broker.bootout({ ...job, label: '' }), /not a launchd label/);
  const [pid] = await broker.pids(job);
  assert.ok(isAlive(pid));
  assert.deepEqual([await broker.bootout(job), await broker.bootout(job)], [true, true]);
  await until('the job to end', () => !isAlive(pid));
});
