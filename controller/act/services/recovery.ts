// Answers a failure with a restart or the fallback, within the service's own limit; and goes back from a fallback.
import type { Decision, Loaded } from '../../http/schemas.js';
import { alreadyLoaded } from '../../policy/admission.js';
import { cliCommand, type ServiceView, type Snapshot } from '../../policy/snapshot.js';
import { canStart, mayRestart, recentRestarts } from '../../policy/upkeep.js';
import { CastellanError, messageOf } from '../../support/errors.js';
import type { Unit } from '../unit.js';
import type { World } from '../world.js';
import { activateFallback, findFatalLine } from './fallback.js';
import type { Queue, Request } from './queue.js';
import { stopService } from './stop.js';
import type { Unloader } from './unloader.js';

export const PLAIN_LOAD: Request = { evict: false, swap: false, lease: false, waitS: 0 };
/** A hung server seldom heeds SIGTERM, and its users are waiting. */
const HUNG_GRACE_S = 10;
const RESTORE_WAIT_S = 5;

export class Recovery {
  /** The failures that have been searched for a fatal line and met the limit. They wait for the window to move on. */
  private readonly held = new Map<string, string>();

  constructor(
    private readonly world: World,
    private readonly queue: Queue,
    private readonly unloader: Unloader,
  ) {}

  step(snapshot: Snapshot): void {
    for (const view of snapshot.services.values()) {
      const unit = this.world.unit(view.name);
      const { boot } = this.world.store.of(view.name);
      if (unit.failure === undefined) {
        this.held.delete(view.name);
        if (view.residentS > view.config.restart_limit.window_s) boot.limitReported = false;
        continue;
      }
      if (unit.task || unit.restart || view.state === 'paused' || view.presence === 'unknown' || !canStart(view.config))
        continue;
      const allowed = mayRestart(boot.restartsMs, view.config, snapshot.nowMs);
      if (allowed || this.held.get(view.name) !== unit.failure) void this.recover(view, unit, unit.failure, allowed);
    }
  }

  async restore(name: string): Promise<Loaded | Decision> {
    const { world } = this;
    const unit = world.unit(world.service(name).name);
    const fallback = world.serving(name);
    if (fallback === name || world.dryRun) {
      const message = fallback === name ? `${name} is not on a fallback` : `${name} would be restored`;
      return {
        ...alreadyLoaded(world.lookAt(name), world.snapshot()),
        message,
        serving: fallback,
        ...(world.dryRun && { dry_run: true }),
      };
    }
    if (unit.restoring) throw new CastellanError('unavailable', `${name} is being restored already`, { service: name });
    this.unloader.refuseToLend(fallback);
    unit.restoring = true;
    const answer = await this.tryFirstAgain(name, fallback).catch((error: unknown) =>
      error instanceof Error ? error : new Error(String(error)),
    );
    unit.restoring = false;
    if (!(answer instanceof Error) && answer.admitted) {
      Object.assign(world.store.of(name), { fallback: undefined }).boot.restartsMs = [];
      world.routeFallbacks();
      await world.store.save();
      world.events.emit({
        level: 'info',
        event: 'restored',
        service: name,
        message: `${name} is back, in place of ${fallback}`,
      });
      return answer;
    }
    const back = await this.ask(name, { ...PLAIN_LOAD, waitS: RESTORE_WAIT_S }).then(
      ({ admitted }) => admitted,
      () => false,
    );
    const message = `${answer.message}; ${fallback} ${back ? 'is serving again' : 'remains its fallback, and could not be loaded either'}`;
    if (!(answer instanceof Error)) return { ...answer, message };
    throw new CastellanError('load_failed', message, answer instanceof CastellanError ? answer.details : {});
  }

  private async tryFirstAgain(name: string, fallback: string): Promise<Loaded | Decision> {
    const message = `${fallback} was released so that ${name} can be tried again`;
    await this.unloader.unload(fallback, {
      cause: 'person',
      after: { level: 'info', event: 'released', service: fallback, message },
    });
    return this.ask(name, { ...PLAIN_LOAD, exact: true, waitS: RESTORE_WAIT_S });
  }

  private ask(name: string, request: Request): Promise<Loaded | Decision> {
    this.world.wake();
    return this.queue.add(name, request);
  }

  private async recover(view: ServiceView, unit: Unit, why: string, allowed: boolean): Promise<void> {
    const { world } = this;
    const { name, config } = view;
    const restart = {
      givenBackMb: view.occupies ? view.footprintMb : unit.lastFootprintMb,
      abort: new AbortController(),
    };
    if (!world.dryRun) unit.restart = restart;
    try {
      const goOn = await unit.run({ kind: 'restarting' }, (signal) =>
        this.stopAfterFailure(view, unit, why, allowed, signal),
      );
      if (world.serving(name) !== name && unit.restart === restart) unit.restart = undefined;
      // If this fails, the loader records the next failure. If there is no room, upkeep loads it once there is.
      if (goOn)
        await this.ask(name, { ...PLAIN_LOAD, waitS: config.load_timeout_s, signal: restart.abort.signal }).catch(
          () => {},
        );
    } catch (error) {
      if (restart.abort.signal.aborted) return;
      unit.failure = messageOf(error);
      world.events.emit({ level: 'error', event: 'release_failed', service: name, message: unit.failure });
    } finally {
      if (unit.restart === restart) unit.restart = undefined;
      world.wake();
    }
  }

  /** Says whether something is now to be loaded. */
  private async stopAfterFailure(
    view: ServiceView,
    unit: Unit,
    why: string,
    allowed: boolean,
    signal: AbortSignal,
  ): Promise<boolean> {
    const { world } = this;
    const { name, config } = view;
    const { boot } = world.store.of(name);
    const fatalLine = world.dryRun ? undefined : await findFatalLine(world, config);
    signal.throwIfAborted();
    if (!fatalLine && !allowed) return this.holdBack(view, why);
    if (!fatalLine) {
      boot.restartsMs = [...recentRestarts(boot.restartsMs, config, world.nowMs()), world.nowMs()];
      const attempt = boot.restartsMs.length;
      const message = `restarting ${name} (${attempt} of ${config.restart_limit.count} in ${config.restart_limit.window_s} s): ${why}`;
      world.events.emit({ level: 'warn', event: 'restarting', service: name, attempt, message });
    }
    unit.forgetRun();
    boot.shouldBeUp = !world.dryRun;
    if (world.dryRun) return false;
    // Counted before it is done, so that a controller that dies here cannot forget it.
    await world.store.save();
    signal.throwIfAborted();
    await stopService(world, name, {
      force: true,
      graceS: () => Math.min(config.unload_timeout_s, HUNG_GRACE_S),
      signal,
    });
    if (fatalLine) await activateFallback(world, config, fatalLine);
    return true;
  }

  private holdBack({ name, config }: ServiceView, why: string): false {
    const { world } = this;
    const { boot } = world.store.of(name);
    this.held.set(name, why);
    if (boot.limitReported) return false;
    boot.limitReported = true;
    void world.store.save();
    const { count, window_s } = config.restart_limit;
    const message = `${name} has had its ${count} restarts in ${window_s} s, and is left as it is for now: ${why}`;
    const remedy = `${cliCommand(world, 'release', name)} && ${cliCommand(world, 'load', name)}`;
    world.events.emit({ level: 'error', event: 'rate_limit', service: name, message, remedy });
    return false;
  }
}
