// Installing under systemd: the broker is a system unit, and the controller and the gateway are the user's units.
import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import type { HostPaths } from '../../shared/os/host-ports.js';
import { parseProperties, parseUnitName } from '../../shared/os/linux/systemctl.js';
import type { Job } from '../../shared/os/ports.js';
import type { ServiceConfig } from '../config/types.js';
import { messageOf } from '../support/errors.js';
import { shellQuote } from '../support/text.js';
import { type Account, isRoot } from './account.js';
import { type Plan, refusal, type Step } from './steps.js';
import type { FoundJob, JobState, Launch, Platform, Role, Supervisor } from './supervisor.js';
import { fillTemplate, unitCommand, unitWord } from './template.js';

const UNITS = {
  broker: 'castellan-broker.service',
  controller: 'castellan.service',
  gateway: 'castellan-gateway.service',
};
const SYSTEM_UNITS = '/etc/systemd/system';
const PATH = '/usr/sbin:/usr/bin:/sbin:/bin:/run/current-system/sw/bin';
/** Above systemd's own 90 s for a unit to stop. */
const TIMEOUT_MS = 180_000;

type Properties = Record<string, string | undefined>;

async function run(program: string, args: string[], account?: Account): Promise<string> {
  const ids = account && isRoot() ? { uid: account.uid, gid: account.gid } : {};
  const env = { PATH, ...(account && { HOME: account.home, XDG_RUNTIME_DIR: `/run/user/${account.uid}` }) };
  try {
    return (await promisify(execFile)(program, args, { ...ids, env, cwd: '/', timeout: TIMEOUT_MS })).stdout;
  } catch (error) {
    throw new Error(
      `${program} ${args.join(' ')}: ${(error as { stderr?: string }).stderr?.trim() || messageOf(error)}`,
    );
  }
}

function stateOf(unit: Properties): JobState {
  const running = !['inactive', 'failed'].includes(unit.ActiveState ?? 'inactive');
  return { enabled: unit.UnitFileState === 'enabled', running };
}

class Systemd implements Supervisor {
  readonly noun = 'unit';

  constructor(private readonly account: Account) {}

  daemon(role: Role): ReturnType<Supervisor['daemon']> {
    const job = this.job(role === 'broker' ? 'system' : 'user', UNITS[role]);
    const logs = `journalctl ${role === 'broker' ? '-u' : '--user-unit'} ${job.label}`;
    return { job, file: join(this.unitFolder(job), job.label), logs };
  }

  define(role: Role, { argv, cleanup, searchPath }: Launch): string {
    const values = { command: unitCommand(argv), cleanup: unitCommand(cleanup), path: unitWord(`PATH=${searchPath}`) };
    return fillTemplate(`systemd/${UNITS[role]}`, values);
  }

  async logTail(role: Role): Promise<string[]> {
    const match = `_SYSTEMD_${role === 'broker' ? '' : 'USER_'}UNIT=${UNITS[role]}`;
    return (await run('journalctl', ['--quiet', '--lines=100', '--output=cat', match])).split('\n').filter(Boolean);
  }

  async prepare(): Promise<Plan> {
    if (!existsSync('/run/systemd/system'))
      throw refusal('systemd does not run this machine', 'castellan up, under whatever starts programs here');
    const { name } = this.account;
    if (existsSync(join('/var/lib/systemd/linger', name))) return { steps: [], notes: [] };
    const step: Step = {
      description: `Let ${name}'s units run from boot, with no login (loginctl enable-linger)`,
      run: async () => void (await run('loginctl', ['enable-linger', '--', name])),
      undo: async () => void (await run('loginctl', ['disable-linger', '--', name])),
    };
    const note = `Uninstalling leaves lingering on, since loaded services depend on it. To end it: loginctl disable-linger ${shellQuote(name)}`;
    return { steps: [step], notes: [note] };
  }

  async find(name: string): Promise<FoundJob | undefined> {
    const { domain, label } = parseUnitName(name);
    for (const each of domain ? [domain] : (['user', 'system'] as const)) {
      const unit = await this.show(this.job(each, label));
      if (unit.LoadState === 'masked' || !unit.FragmentPath) continue;
      const job = this.job(each, unit.Id ?? label);
      const file = unit.FragmentPath;
      // A template serves its other instances too.
      return { job, file, movable: file === join(this.unitFolder(job), job.label), ...stateOf(unit) };
    }
    return undefined;
  }

  async systemJobOf({ systemd_unit: name }: ServiceConfig): Promise<Job | undefined> {
    if (!name) return undefined;
    const { domain, label } = parseUnitName(name);
    const job = domain ? this.job(domain, label) : (await this.find(name))?.job;
    return job?.domain === 'system' ? job : undefined;
  }

  async state(job: Job): Promise<JobState> {
    return stateOf(await this.show(job));
  }

  async reload(job: Job): Promise<void> {
    await this.change(job, 'daemon-reload');
  }

  async start(job: Job, file: string, { enabled, running }: JobState): Promise<void> {
    // `disable` also removes a unit that was only linked from elsewhere, and then only its path brings it back.
    const unlinked = dirname(file) !== this.unitFolder(job) && (await this.show(job)).LoadState === 'not-found';
    if (unlinked) await this.change(job, 'link', '--', file);
    if (enabled) await this.change(job, 'enable', '--', job.label);
    if (running) await this.change(job, 'start', '--', job.label);
  }

  async stop(job: Job): Promise<void> {
    await this.wake(job);
    const { enabled, running } = await this.state(job);
    if (running) await this.change(job, 'stop', '--', job.label);
    if (enabled) await this.change(job, 'disable', '--no-reload', '--', job.label);
    // A failed unit stays listed after its file is gone. For any other unit this may fail, harmlessly.
    await this.change(job, 'reset-failed', '--', job.label).catch(() => {});
  }

  private job(domain: 'system' | 'user', label: string): Job {
    return { domain, uid: domain === 'system' ? 0 : this.account.uid, label };
  }

  private unitFolder(job: Job): string {
    return job.domain === 'system' ? SYSTEM_UNITS : join(this.account.home, '.config/systemd/user');
  }

  private managerIsUp(job: Job): boolean {
    return job.domain === 'system' || existsSync(`/run/user/${job.uid}/systemd/private`);
  }

  /** A user's manager runs only during a login, or once lingering has taken effect. */
  private async wake(job: Job): Promise<void> {
    if (job.domain !== 'system') await run('systemctl', ['start', `user@${job.uid}.service`]);
  }

  private systemctl(job: Job, args: string[]): Promise<string> {
    if (job.domain === 'system') return run('systemctl', ['--no-ask-password', ...args]);
    return run('systemctl', ['--user', ...args], this.account);
  }

  private async change(job: Job, ...args: string[]): Promise<void> {
    await this.wake(job);
    await this.systemctl(job, args);
  }

  private async show(job: Job): Promise<Properties> {
    if (!this.managerIsUp(job)) return {};
    const properties = '--property=Id,LoadState,ActiveState,UnitFileState,FragmentPath';
    return parseProperties(await this.systemctl(job, ['show', properties, '--', job.label]));
  }
}

export function systemdPlatform({ brokerSocket, brokerStateDir }: HostPaths): Platform {
  return {
    layout: {
      folder: '/opt/castellan',
      policy: '/etc/castellan/policy.yaml',
      record: '/etc/castellan/install.json',
      brokerDefinition: join(SYSTEM_UNITS, UNITS.broker),
      brokerSocket,
      brokerStateDir,
      lock: '/run/castellan-install.lock',
    },
    supervisor: (account) => new Systemd(account),
  };
}
