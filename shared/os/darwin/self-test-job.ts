// Puts a LaunchAgent of its own through what the controller does to a service's, and reports what launchd answered.
import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Job } from '../ports.js';
import { fail, type Outcome, pass, START_PATIENCE_S, skip, waitFor } from '../self-test.js';
import type { DarwinHostOs } from './host-os.js';
import { EXIT_NO_DOMAIN } from './jobs.js';
import { type Answer, domainOf, EXIT_ABSENT, launchctl, printedField, targetOf } from './launchctl.js';

/**
 * Leaves a detached child once, as the controller does a service. The child ends when doctor's folder is removed, and
 * both end within a minute should doctor be killed.
 */
const AGENT = `const fs = require('fs'), file = process.argv[1];
if (!fs.existsSync(file)) {
  const linger = 'for n in $(seq 60); do sleep 1; [ -d "$0" ] || exit; done';
  const options = { detached: true, stdio: 'ignore' };
  const child = require('child_process').spawn('/bin/sh', ['-c', linger, require('path').dirname(file)], options);
  fs.writeFileSync(file + '.new', String(child.pid));
  fs.renameSync(file + '.new', file);
}
setTimeout(function () {}, 60000);`;
/** An undocumented key. Castellan does not rely on it, and only reports whether it had any effect. */
const ASKED_JETSAM_PRIORITY = 160;
const PATIENTLY = { everyMs: 100, patienceS: START_PATIENCE_S };

type Run = (...args: string[]) => Promise<Answer>;

function plistOf(label: string, argv: string[]): string {
  const strings = argv.map((word) => `<string>${word.replaceAll('&', '&amp;').replaceAll('<', '&lt;')}</string>`);
  return `<?xml version="1.0" encoding="UTF-8"?>
<plist version="1.0"><dict>
<key>Label</key><string>${label}</string>
<key>ProgramArguments</key><array>${strings.join('')}</array>
<key>KeepAlive</key><dict><key>SuccessfulExit</key><false/></dict>
<key>JetsamProperties</key><dict><key>JetsamPriority</key><integer>${ASKED_JETSAM_PRIORITY}</integer></dict>
</dict></plist>
`;
}

export async function tryThrowawayAgent(os: DarwinHostOs, folder: string): Promise<Outcome> {
  const label = `com.sanctum.castellan.doctor.${randomBytes(4).toString('hex')}`;
  const job: Job = { domain: 'gui', uid: process.geteuid?.() ?? 0, label };
  const run: Run = (...args) => launchctl(os.parts.programs.launchctl, args);
  const [plist, pidFile] = [join(folder, `${label}.plist`), join(folder, 'detached.pid')];
  writeFileSync(plist, plistOf(label, [process.execPath, '-e', AGENT, pidFile]), { mode: 0o644 });
  try {
    const { code, error } = await run('bootstrap', domainOf(job), plist);
    if (EXIT_NO_DOMAIN.includes(code)) return skip(`LaunchAgents need a desktop login, and uid ${job.uid} has none`);
    if (code !== 0) throw error;
    return await cycle(os, run, job, pidFile);
  } finally {
    await run('bootout', targetOf(job));
  }
}

async function cycle(os: DarwinHostOs, run: Run, job: Job, pidFile: string): Promise<Outcome> {
  async function startAndFind(): Promise<void> {
    await os.jobs.start(job, START_PATIENCE_S);
    const isRunning = async (): Promise<boolean> => {
      const status = await os.jobs.status(job);
      if (status.state === 'unknown') throw new Error(status.why);
      return status.state === 'running' && status.pids.every((pid) => os.process.identify(pid)?.uid === job.uid);
    };
    await waitFor('launchd to show the pid of the agent', isRunning, PATIENTLY);
  }

  await startAndFind();
  await waitFor('the agent to start its child', () => existsSync(pidFile), PATIENTLY);
  const detached = os.process.identify(Number(readFileSync(pidFile, 'utf8')));
  if (!detached) return fail("the agent's child was not found");
  const jetsam = printedField((await run('print', targetOf(job))).stdout, 'jetsam priority') ?? 'not shown';

  await os.jobs.stop(job, 10);
  let printCode = 0;
  const isGone = async (): Promise<boolean> => {
    printCode = (await run('print', targetOf(job))).code;
    return printCode !== 0;
  };
  const goneAfterS = await waitFor('launchd to forget the agent', isGone, PATIENTLY);
  const bootoutCode = (await run('bootout', targetOf(job))).code;
  const codes = `then print exits ${printCode} and bootout ${bootoutCode}`;
  if (![printCode, bootoutCode].every((code) => EXIT_ABSENT.includes(code)))
    return fail(`the agent was booted out; ${codes}, which Castellan does not take for "no such job"`);
  if (os.process.identify(detached.pid)?.state !== 'running')
    return fail('a detached child died with its agent, so services would die with the controller');
  await startAndFind();
  return pass(
    `an agent was gone ${goneAfterS.toFixed(1)} s after bootout (${codes}), left its detached child alive and ` +
      `started again; its plist asked for jetsam priority ${ASKED_JETSAM_PRIORITY} and got ${jetsam}`,
  );
}
