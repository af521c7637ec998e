// The commands that draw, in a real terminal emulator: a tmux server of the test's own.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { test } from 'node:test';
import { startBroker, startController } from '../support/daemons.js';
import { idleService } from '../support/idle-service.js';
import { CASTELLAN, sandbox } from '../support/sandbox.js';
import { until } from '../support/wait.js';

const needsTmux = { skip: spawnSync('tmux', ['-V']).status !== 0 && 'needs tmux' };

async function openTerminal(box, url) {
  const env = { CASTELLAN_URL: url, LC_ALL: 'C.UTF-8', PS1: 'prompt> ', TMUX: undefined };
  const tmux = async (...args) => (await box.run('tmux', ['-S', box.path('tmux'), ...args], { env })).out;
  await tmux('new-session', '-d', '-x', 100, '-y', 40, 'bash --norc');
  const shows = (pattern) =>
    until(`the screen to show ${pattern}`, async () => {
      const screen = await tmux('capture-pane', '-p');
      return pattern.test(screen) ? screen : assert.fail(screen);
    });
  return { tmux, shows, type: (...keys) => tmux('send-keys', ...keys) };
}

test('top loads, shows a refusal, reports lost daemons and gives the terminal back', needsTmux, async (t) => {
  const box = sandbox(t);
  const broker = await startBroker(box);
  const services = { a: idleService(box, 'a'), b: idleService(box, 'b', { exclusive_with: ['a'] }) };
  const controller = await startController(box, { services });
  const { tmux, shows, type } = await openTerminal(box, controller.url);
  const modes = () => tmux('display', '-p', '#{alternate_on} #{cursor_flag} #{wrap_flag}');

  await type(`'${CASTELLAN}' top`, 'Enter');
  await shows(/^> a +unloaded/m);
  assert.equal(await modes(), '1 0 0\n');
  await type('l', 'y');
  await shows(/^> a +loaded/m);
  await type('r', 'n', 'Down', 'l', 'y');
  await shows(/refused \(exclusive\).*Try: castellan/s);

  broker.child.kill('SIGKILL');
  await shows(/DEGRADED/);
  controller.child.kill('SIGSTOP');
  await shows(/NO CONTROLLER/);
  controller.child.kill('SIGCONT');
  await shows(/^GREEN/m);
  await tmux('resize-window', '-x', 60, '-y', 12);
  await shows(/^Castellan .*\n(?:.*\n){10}q quit.*\n$/);

  await type('C-z');
  await shows(/Stopped/);
  assert.equal(await modes(), '0 1 1\n');
  await type('fg', 'Enter');
  await shows(/^q quit/m);
  await type('q');
  await until('the terminal to be given back', async () => (await modes()) === '0 1 1\n');
  await type('echo "exit $?"', 'Enter');
  await shows(/^exit 0/m);
});

test('a slow load shows its progress, and leaves only its result', needsTmux, async (t) => {
  const box = sandbox(t);
  const readiness = { type: 'command', command: `test -e ${box.path('ready')}` };
  const controller = await startController(box, { services: { slow: idleService(box, 'slow', { readiness }) } });
  const { shows, type } = await openTerminal(box, controller.url);
  await type(`'${CASTELLAN}' load slow; echo "exit $?"`, 'Enter');
  await shows(/slow: loading, \d+ MB of 1000 MB \(\d+ s\)/);
  box.write('ready', '');
  assert.doesNotMatch(await shows(/^exit 0/m), /slow: loading/);
});
