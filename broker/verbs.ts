// The four verbs, and Measure. Nothing is awaited between a process's last check and the action on it.
import { realpathSync, statSync } from 'node:fs';
import type * as rpc from '../shared/gen/castellan/broker/v1/broker.js';
import type { BrokerOs, Job, ProcessRef } from '../shared/os/ports.js';
import { isProtected } from '../shared/protected.js';
import { type Action, type Caller, denyBootout, denyProcess, isUntouchable, type Target } from './permit.js';
import { type Policy, parseJob } from './policy.js';
import { Refusal } from './refusal.js';
import { MAX_STOPS, type Stops } from './stops.js';
import { attempt } from './tombstones.js';

const MAX_BOOTOUTS = 4;
/** Bounds the walk up a process tree, which a reused pid could turn into a circle. */
const MAX_DEPTH = 64;

type Members = (readonly [job: Job, pids: number[]])[];
/** `changed` is false when the machine was already as asked. */
export type Done<Response> = { response: Response; changed: boolean; detail?: string };

function gone(pid: number): never {
  throw new Refusal('not_found', `pid ${pid} is gone, or is another process by now`);
}

function refuse(denial: string | undefined): void {
  if (denial) throw new Refusal('denied', denial);
}

export function createVerbs(os: BrokerOs, policy: Policy, stops: Stops, isOpen: (caller: Caller) => boolean) {
  const grantedJobs = policy.grants.flatMap(({ job }) => (job && os.jobs.accepts(job) ? job : []));
  let lookup: Promise<Members> | undefined;
  let bootouts = 0;

  /** Calls share a lookup that is under way, so that a flood cannot multiply the service manager's commands. */
  function grantedMembers(): Promise<Members> {
    lookup ??= Promise.all(grantedJobs.map(async (job) => [job, await os.jobs.pids(job).catch(() => [])] as const));
    return lookup.finally(() => (lookup = undefined));
  }

  function descends(pid: number, from: number[], depth = MAX_DEPTH): boolean {
    if (pid <= 1 || depth === 0 || from.length === 0) return false;
    return from.includes(pid) || descends(os.process.identify(pid)?.ppid ?? 0, from, depth - 1);
  }

  function inspect(pid: number, members: Members = []): Target | undefined {
    const identity = os.process.identify(pid);
    if (!identity || identity.state === 'zombie') return undefined;
    const executable = os.process.executable(pid);
    const rootsFile = (path = ''): boolean => realpathSync(path) === path && statSync(path).uid === 0;
    const vouched = identity.uid === 0 || (isProtected(identity, executable) && !!attempt(() => rootsFile(executable)));
    const jobs = members.filter(([, pids]) => descends(pid, pids)).map(([job]) => job);
    return { ...identity, executable, vouched, jobs };
  }

  /** Runs `act` on the very process that was named, if the policy permits. */
  async function permitted<T>(caller: Caller, action: Action, ref: ProcessRef | undefined, act: (target: Target) => T) {
    if (!ref || ref.pid < 1) throw new Refusal('invalid', 'a process needs a pid above 0 and an instance');
    const look = (members?: Members): Target => {
      const target = inspect(ref.pid, members);
      return target?.instance === ref.instance ? target : gone(ref.pid);
    };
    let target = look();
    if (denyProcess(policy, caller, action, target)) target = look(await grantedMembers());
    refuse(denyProcess(policy, caller, action, target));
    return act(target);
  }

  async function setBand(caller: Caller, { process, band }: rpc.SetBandRequest): Promise<Done<rpc.SetBandResponse>> {
    if (band < 0 || band > 210) throw new Refusal('invalid', `band ${band} is not from 0 to 210`);
    return permitted(caller, 'set_band', process, (target) => {
      const before = os.band.read(target) ?? gone(target.pid);
      if (band < before) refuse(denyProcess(policy, caller, 'lower_band', target));
      if (band !== before && !os.band.write(target, band)) gone(target.pid);
      const after = os.band.read(target) ?? gone(target.pid);
      return { response: { band: after }, changed: band !== before, detail: `${target.name}: ${before} to ${after}` };
    });
  }

  function stop(caller: Caller, { process, reason }: rpc.StopRequest): Promise<Done<object>> {
    return permitted(caller, 'stop', process, ({ pid, instance, state, name }) => {
      const holder = stops.find({ pid, instance })?.holder;
      // The deadman has already dealt with a closed connection, and would not come back for this stop.
      if (!isOpen(caller)) throw new Refusal('failed', 'the connection has closed');
      if (holder ? holder !== caller : state !== 'running')
        throw new Refusal('failed', `pid ${pid} is already stopped by someone else`);
      if (!stops.begin({ pid, instance }, caller, reason, policy)) gone(pid);
      return { response: {}, changed: state === 'running', detail: name };
    });
  }

  async function resume(caller: Caller, { process }: rpc.ContinueRequest): Promise<Done<object>> {
    const wake = (target: ProcessRef): Done<object> => {
      const before = os.process.identify(target.pid);
      const held = stops.find(target) !== undefined;
      const alive = os.process.signal(target, 'SIGCONT');
      if (held) stops.forget(target);
      return alive
        ? { response: {}, changed: held || before?.state !== 'running', detail: before?.name }
        : gone(target.pid);
    };
    // Whoever made a stop may end it, with or without a grant of `continue`.
    if (process && stops.find(process)?.holder.uid === caller.uid) return wake(process);
    return permitted(caller, 'continue', process, wake);
  }

  async function bootout(caller: Caller, request: rpc.BootoutRequest): Promise<Done<object>> {
    const job = parseJob(request.job);
    if (!job || !os.jobs.accepts(job))
      throw new Refusal('invalid', 'a job is system/LABEL, gui/UID/LABEL or user/UID/LABEL; on Linux, NAME.service');
    refuse(denyBootout(policy, caller, job));
    if (bootouts >= MAX_BOOTOUTS) throw new Refusal('exhausted', `${MAX_BOOTOUTS} bootouts are under way`);
    try {
      bootouts++;
      const pids = await os.jobs.pids(job);
      const held = [...pids, ...[process.pid, caller.pid].filter((pid) => descends(pid, pids))];
      const kept = held.flatMap((pid) => inspect(pid) ?? []).find((target) => isUntouchable(caller, target));
      refuse(kept && `${job.label} holds the protected pid ${kept.pid}`);
      if (!(await os.jobs.bootout(job))) throw new Refusal('not_found', `there is no job ${request.job}`);
      return { response: {}, changed: true };
    } finally {
      bootouts--;
    }
  }

  async function measure(caller: Caller, { processes }: rpc.MeasureRequest): Promise<rpc.MeasureResponse> {
    if (processes.length > MAX_STOPS) throw new Refusal('exhausted', `at most ${MAX_STOPS} processes in one call`);
    const members = await grantedMembers();
    const measurements = processes.flatMap((process) => {
      const target = process.pid > 0 ? attempt(() => inspect(process.pid, members)) : undefined;
      if (target?.instance !== process.instance) return [];
      const hidden = denyProcess(policy, caller, 'measure', target);
      const { footprintMb, peakMb } = (!hidden && attempt(() => os.process.footprint(target.pid))) || {};
      return { process, band: attempt(() => os.band.read(target)), footprintMb, peakMb };
    });
    return { measurements };
  }

  return { setBand, stop, resume, bootout, measure };
}
