// systemd, as far as the broker needs it.
import { execFile } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import type { BrokerJobsPort, Job } from '../ports.js';
import { unlessGone } from './proc.js';

const NOBODY_GID = 65534;
/** Where cgroup v1 is mounted, systemd has a hierarchy of its own. */
const CGROUPS = existsSync('/sys/fs/cgroup/systemd/cgroup.procs') ? '/sys/fs/cgroup/systemd' : '/sys/fs/cgroup';

function subgroups(group: string): string[] {
  const entries = unlessGone(() => readdirSync(group, { withFileTypes: true })) ?? [];
  return entries.filter((entry) => entry.isDirectory()).map((entry) => entry.name);
}

function members(group: string): number[] {
  const own = unlessGone(() => readFileSync(`${group}/cgroup.procs`, 'utf8'))?.match(/\d+/g) ?? [];
  return [...own.map(Number), ...subgroups(group).flatMap((name) => members(`${group}/${name}`))];
}

/** Looks only through slices: below a unit, whoever runs it may make groups of any name. */
function unitMembers(slice: string, label: string): number[] {
  return subgroups(slice).flatMap((name) => {
    // systemd puts `_` before a name that could be taken for one of the kernel's files.
    if (name === label || name === `_${label}`) return members(`${slice}/${name}`);
    return name.endsWith('.slice') ? unitMembers(`${slice}/${name}`, label) : [];
  });
}

/** Only tests pass other paths. */
export function linuxBrokerJobs(systemctlPath = '/bin/systemctl', cgroups = CGROUPS): BrokerJobsPort {
  async function systemctl({ domain, uid, label }: Job, ...words: string[]): Promise<string> {
    const args = [domain === 'system' ? '--system' : '--user', '--no-ask-password', ...words, '--', label];
    // A user's manager is that user's program, so root does not talk to it.
    const user = uid === 0 || uid === process.geteuid?.() ? {} : { uid, gid: NOBODY_GID };
    const options = { ...user, cwd: '/', env: { XDG_RUNTIME_DIR: `/run/user/${uid}` }, timeout: 10_000 };
    return (await promisify(execFile)(systemctlPath, args, { ...options, killSignal: 'SIGKILL' })).stdout;
  }

  async function pids({ domain, uid, label }: Job): Promise<number[]> {
    const manager = domain === 'system' ? '' : `/user.slice/user-${uid}.slice/user@${uid}.service`;
    return unitMembers(cgroups + manager, label);
  }

  return {
    accepts: (job) => /^[A-Za-z0-9][\w.:@-]*(?<!@)\.service$/.test(job.label),
    pids,
    async bootout(job) {
      const facts = (await systemctl(job, 'show', '--property=Id,LoadState,ActiveState,MainPID')).split('\n');
      if (facts.includes('LoadState=not-found') && facts.includes('ActiveState=inactive')) return false;
      // An alias has no cgroup, so its processes went unchecked: sshd.service would stop ssh.service.
      if (!facts.includes(`Id=${job.label}`)) throw new Error(`${job.label} is an alias; use the unit's own name`);
      // Nor were they checked if the cgroups are not where they were looked for.
      const visible = [0, ...(await pids(job))].some((pid) => facts.includes(`MainPID=${pid}`));
      if (!visible) throw new Error(`cannot find the processes of ${job.label} under ${cgroups}`);
      await systemctl(job, 'stop', '--no-block');
      return true;
    },
  };
}
