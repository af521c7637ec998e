// Installing under launchd: the broker is a LaunchDaemon, and the controller and the gateway are LaunchAgents.
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import {
  type Answer,
  domainOf,
  EXIT_ABSENT,
  EXIT_BUSY,
  isPlainLabel,
  launchctl,
  printedField,
  targetOf,
} from '../../shared/os/darwin/launchctl.js';
import { plistValue } from '../../shared/os/darwin/plists.js';
import { PROGRAMS, type Programs } from '../../shared/os/darwin/programs.js';
import type { Job } from '../../shared/os/ports.js';
import type { ServiceConfig } from '../config/types.js';
import { CastellanError } from '../support/errors.js';
import { type Account, asAccount } from './account.js';
import { makeFolder } from './file-steps.js';
import { retry } from './retry.js';
import { type Plan, refusal } from './steps.js';
import {
  ENVIRONMENT_FILE,
  type FoundJob,
  type JobState,
  type Launch,
  type Platform,
  type Role,
  type Supervisor,
} from './supervisor.js';
import { fillTemplate, xmlText } from './template.js';

const LABELS = {
  broker: 'com.sanctum.castellan.broker',
  controller: 'com.sanctum.castellan',
  gateway: 'com.sanctum.castellan.gateway',
};
const SUPPORT = 'Library/Application Support/Sanctum/Castellan';
const DAEMONS = 'Library/LaunchDaemons';
const AGENTS = 'Library/LaunchAgents';
const LOGS = 'Library/Logs/Castellan';
/** From bootstrap, 5 may mean that an earlier bootout is not quite over. */
const EXIT_VAGUE = 5;
const SETTLE_S = 15;
const STOP_S = 90;
const MAX_READ_BYTES = 16 * 1024 * 1024;

type Tools = Pick<Programs, 'launchctl' | 'plutil'>;

class Launchd implements Supervisor {
  readonly noun = 'launchd job';

  constructor(
    private readonly root: string,
    private readonly tools: Tools,
    private readonly account: Account,
  ) {}

  daemon(role: Role): ReturnType<Supervisor['daemon']> {
    const label = LABELS[role];
    const { uid, home } = this.account;
    if (role !== 'broker') {
      const file = join(home, AGENTS, `${label}.plist`);
      return { job: { domain: 'gui', uid, label }, file, logs: join(home, LOGS, `${role}.log`) };
    }
    const file = join(this.root, DAEMONS, `${label}.plist`);
    return { job: { domain: 'system', uid: 0, label }, file, logs: join(this.root, SUPPORT, 'broker.log') };
  }

  define(role: Role, { argv, searchPath }: Launch): string {
    // launchd reads no file of variables, so Node does.
    const variables = join(this.account.home, ENVIRONMENT_FILE);
    const words = role !== 'broker' && existsSync(variables) ? argv.toSpliced(1, 0, `--env-file=${variables}`) : argv;
    return fillTemplate(`launchd/${LABELS[role]}.plist`, {
      arguments: words.map((word) => `<string>${xmlText(word)}</string>`).join('\n    '),
      home: xmlText(this.account.home),
      path: xmlText(searchPath),
      log: xmlText(this.daemon(role).logs),
    });
  }

  async logTail(role: Role): Promise<string[]> {
    const text = this.read(this.daemon(role).logs, role === 'broker' ? undefined : this.account).toString();
    return text.split('\n').filter(Boolean).slice(-100);
  }

  async prepare(): Promise<Plan> {
    const { name, uid, home } = this.account;
    if ((await this.launchctl('print', `gui/${uid}`)).code !== 0)
      throw refusal(
        `launchd has no desktop session for ${name}, and a LaunchAgent runs only in one`,
        `log ${name} in at the desktop; on a Mac with no screen, turn on automatic login`,
      );
    // launchd creates a log file, but not its folder.
    return { steps: [makeFolder(join(home, LOGS), this.account)], notes: [] };
  }

  async find(name: string): Promise<FoundJob | undefined> {
    const [, only, label = ''] = /^(?:(system|user)\/)?(.*)$/s.exec(name) ?? [];
    if (!isPlainLabel(label)) throw new Error(`${JSON.stringify(name)} is not a launchd label`);
    for (const folder of [join(this.account.home, AGENTS), join(this.root, AGENTS), join(this.root, DAEMONS)]) {
      const system = folder === join(this.root, DAEMONS);
      const file = only === (system ? 'user' : 'system') ? undefined : await this.plistIn(folder, label);
      if (!file) continue;
      const background = (await plistValue(this.tools.plutil, file, 'LimitLoadToSessionType')) === 'Background';
      const agent: Job = { domain: background ? 'user' : 'gui', uid: this.account.uid, label };
      const job: Job = system ? { domain: 'system', uid: 0, label } : agent;
      return { job, file, movable: true, ...(await this.state(job)) };
    }
    return undefined;
  }

  async systemJobOf({ launchdaemon: label }: ServiceConfig): Promise<Job | undefined> {
    return label ? { domain: 'system', uid: 0, label } : undefined;
  }

  async state(job: Job): Promise<JobState> {
    const { code, stdout, error } = await this.launchctl('print', targetOf(job));
    if (code !== 0 && !EXIT_ABSENT.includes(code)) throw error;
    return { enabled: code === 0, running: printedField(stdout, 'pid') !== undefined };
  }

  /** launchd reads a plist at each bootstrap. */
  async reload(): Promise<void> {}

  async start(job: Job, file: string, { enabled, running }: JobState): Promise<void> {
    if (!enabled) return;
    if (!(await this.state(job)).enabled) {
      const bootstrap = (): Promise<Answer> => this.launchctl('bootstrap', domainOf(job), file);
      const answer = await retry(bootstrap, ({ code }) => ![EXIT_VAGUE, ...EXIT_BUSY].includes(code), SETTLE_S);
      const remedy = `if it is switched off under Login Items, switch it on, or: sudo launchctl enable ${targetOf(job)}`;
      if (answer.code !== 0) throw new CastellanError('failed', answer.error.message, { remedy });
    }
    if (!running) return;
    const { code, error } = await this.launchctl('kickstart', targetOf(job));
    if (code !== 0) throw error;
  }

  async stop(job: Job): Promise<void> {
    const { code, error } = await this.launchctl('bootout', targetOf(job));
    if (EXIT_ABSENT.includes(code)) return;
    if (code !== 0 && !EXIT_BUSY.includes(code)) throw error;
    const state = (): Promise<JobState> => this.state(job);
    if ((await retry(state, ({ enabled }) => !enabled, STOP_S)).enabled)
      throw new Error(`${targetOf(job)} is still there ${STOP_S} s after its bootout`);
  }

  private launchctl(...args: string[]): Promise<Answer> {
    return launchctl(this.tools.launchctl, args);
  }

  /** Empty for what is missing, unreadable, huge or not a file. */
  private read(file: string, account: Account | undefined): Buffer {
    try {
      const status = statSync(file);
      if (status.isFile() && status.size <= MAX_READ_BYTES) return asAccount(account, () => readFileSync(file));
    } catch {
      // Then it has nothing to tell.
    }
    return Buffer.alloc(0);
  }

  /** It is the Label key that counts, whatever the file is called. */
  private async plistIn(folder: string, label: string): Promise<string | undefined> {
    const reader = folder === join(this.account.home, AGENTS) ? this.account : undefined;
    for (const name of existsSync(folder) ? readdirSync(folder) : []) {
      const file = join(folder, name);
      if (!name.endsWith('.plist') || !this.read(file, reader).includes(label)) continue;
      if ((await plistValue(this.tools.plutil, file, 'Label')) === label) return file;
    }
    return undefined;
  }
}

/** Only tests pass another root or other programs: no flag or variable reaches them. */
export function launchdPlatform(root = '/', tools: Tools = PROGRAMS): Platform {
  const policy = join(root, SUPPORT, 'policy.yaml');
  return {
    layout: {
      folder: join(dirname(policy), 'program'),
      policy,
      record: join(dirname(policy), 'install.json'),
      brokerDefinition: join(root, DAEMONS, `${LABELS.broker}.plist`),
      brokerSocket: join(dirname(policy), 'run/broker.sock'),
      brokerStateDir: join(dirname(policy), 'run'),
      lock: join(root, 'var/run/castellan-install.lock'),
    },
    supervisor: (account) => new Launchd(root, tools, account),
  };
}
