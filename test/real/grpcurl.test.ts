// The audit page's commands, as written, with the real grpcurl. Needs Go.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { connectTo, sleeper } from '../support/broker.js';
import { startBroker } from '../support/daemons.js';
import { ROOT, sandbox } from '../support/sandbox.js';
import { until } from '../support/wait.js';

const VERSION = 'v1.9.3';
const TOOLS = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'castellan-tests', `grpcurl-${VERSION}`);

test("the audit page's grpcurl commands work as written", async (t) => {
  if (!existsSync(join(TOOLS, 'grpcurl'))) {
    const install = ['go', 'install', `github.com/fullstorydev/grpcurl/cmd/grpcurl@${VERSION}`];
    execFileSync('nice', install, { env: { ...process.env, GOBIN: TOOLS, CGO_ENABLED: '0' } });
  }
  const box = sandbox(t);
  const broker = await startBroker(box);
  const [caller, target] = [connectTo(t, broker), sleeper(box)];
  await caller.pause(target, box.token);

  const commands = readFileSync(join(ROOT, 'docs/audit.md'), 'utf8').match(/^grpcurl .*/gm);
  assert.equal(commands.length, 6);
  const options = { env: { PATH: `${TOOLS}:${process.env.PATH}`, SOCKET: broker.socket } };
  const answers = [];
  for (const command of commands.slice(0, -1)) {
    const { code, out, err } = await box.run('/bin/sh', ['-c', command], options);
    assert.equal(code, 0, `${command}\n${err}`);
    answers.push(out);
  }
  const [list, description, health, status, audit] = answers;
  assert.match(list, /^castellan\.broker\.v1\.BrokerService$/m);
  assert.equal(description.match(/^ +rpc /gm).length, 9);
  assert.deepEqual(JSON.parse(health), { status: 'SERVING' });
  assert.deepEqual(
    JSON.parse(status).stops.map((stop) => stop.process),
    [target.ref],
  );
  assert.deepEqual(
    JSON.parse(audit).entries.map(({ verb, reason }) => [verb, reason]),
    [['Stop', box.token]],
  );

  const watcher = box.spawn('/bin/sh', ['-c', commands.at(-1)], options);
  const streamed = () => caller.resume(sleeper(box)).then(() => watcher.out.includes('"verb": "Continue"'));
  await until('an entry on the stream', streamed, { everyMs: 700 });
});
