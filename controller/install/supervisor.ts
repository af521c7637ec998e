// What installing needs from a service manager. systemd.ts and launchd.ts are the two there are.
import type { Job } from '../../shared/os/ports.js';
import type { ServiceConfig } from '../config/types.js';
import type { Account } from './account.js';
import type { Plan } from './steps.js';

/** In the order of stopping: each depends on the next. */
export const ROLES = ['gateway', 'controller', 'broker'] as const;
export type Role = (typeof ROLES)[number];

/** Root's part of an installation. */
export interface Layout {
  /** The code and node. */
  readonly folder: string;
  readonly policy: string;
  readonly record: string;
  readonly brokerDefinition: string;
  readonly brokerSocket: string;
  readonly brokerStateDir: string;
  readonly lock: string;
}

export interface JobState {
  /** It starts at boot or login. */
  readonly enabled: boolean;
  readonly running: boolean;
}

export interface FoundJob extends JobState {
  readonly job: Job;
  /** Its unit file or plist. */
  readonly file: string;
  /** False for a file that a package owns, which is left where it is. */
  readonly movable: boolean;
}

export interface Launch {
  readonly argv: readonly string[];
  /** Run after the daemon has ended, where the service manager can. */
  readonly cleanup: readonly string[];
  readonly searchPath: string;
}

export interface Supervisor {
  /** What to call a job of this kind. */
  readonly noun: string;
  daemon(role: Role): { readonly job: Job; readonly file: string; readonly logs: string };
  define(role: Role, launch: Launch): string;
  logTail(role: Role): Promise<string[]>;
  /** What makes the account able to run jobs. Rejects if nothing can. */
  prepare(): Promise<Plan>;
  /** `NAME`, `user/NAME` or `system/NAME`. The account's own job comes first. */
  find(name: string): Promise<FoundJob | undefined>;
  /** The job of a service that only root can stop. */
  systemJobOf(service: ServiceConfig): Promise<Job | undefined>;
  state(job: Job): Promise<JobState>;
  /** After the job's file was written or removed. */
  reload(job: Job): Promise<void>;
  start(job: Job, file: string, state: JobState): Promise<void>;
  /** Returns once it has ended and will not be started again. A job that does not exist is no error. */
  stop(job: Job): Promise<void>;
}

export interface Platform {
  readonly layout: Layout;
  supervisor(account: Account): Supervisor;
}

/** As the broker's policy and audit log write it. */
export function jobName({ domain, uid, label }: Job): string {
  return domain === 'system' ? `system/${label}` : `${domain}/${uid}/${label}`;
}

/** Where the user may keep `NAME=value` lines for the controller and the gateway. */
export const ENVIRONMENT_FILE = '.config/castellan/environment';
