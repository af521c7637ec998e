// Carries out an admission: evicts if that was asked for, starts the service, and reports how it went.
import type { Decision } from '../../http/schemas.js';
import { decide } from '../../policy/admission.js';
import type { ServiceView } from '../../policy/snapshot.js';
import type { NewEvent } from '../../state/event-log.js';
import { CastellanError, messageOf } from '../../support/errors.js';
import { pause } from '../../support/time.js';
import type { World } from '../world.js';
import { activateFallback, findFatalLine } from './fallback.js';
import { startService } from './start.js';
import type { Unload, Unloader } from './unloader.js';

/** How long released memory may take to show as available. */
const MEMORY_RETURNS_MS = 3000;

function evictedEvent(victim: string, name: string): NewEvent {
  return {
    level: 'warn',
    event: 'evicted',
    service: victim,
    for: name,
    message: `${victim} is released to make room for ${name}`,
  };
}

/** Each method reserves the service's place before it returns. The outcome is that of the unit's task. */
export class Loader {
  constructor(
    private readonly world: World,
    private readonly unloader: Unloader,
    private readonly sampleMemory: () => void,
  ) {}

  load(name: string, decision: Decision): void {
    this.world
      .unit(name)
      .run({ kind: 'loading' }, (signal) => this.start(name, decision, signal))
      .catch(() => {});
  }

  replace(name: string, victims: readonly string[], patience: Pick<Unload, 'giveUp' | 'goAhead'>): void {
    const { world } = this;
    const unit = world.unit(name);
    for (const victim of victims) this.unloader.refuseToLend(victim);
    const work = async (signal: AbortSignal): Promise<void> => {
      const evict = (victim: string): Promise<boolean> =>
        this.unloader.unload(victim, {
          cause: 'room',
          together: victims,
          before: evictedEvent(victim, name),
          ...patience,
        });
      if ((await Promise.all(victims.map(evict))).includes(false)) return;
      for (
        const untilMs = world.nowMs() + MEMORY_RETURNS_MS;
        world.nowMs() < untilMs && !signal.aborted;
        await pause(0.05)
      ) {
        this.sampleMemory();
        const snapshot = world.look();
        const view = snapshot.services.get(name) as ServiceView;
        const decision = decide(view, snapshot);
        if (view.occupies || decision.reason === 'exclusive' || decision.reason === 'no_room') return;
        if (!decision.admitted) continue;
        unit.phase = { kind: 'loading' };
        return this.start(name, decision, signal);
      }
    };
    unit.run({ kind: 'claiming', replacing: victims }, work).catch(() => {});
  }

  /** A dry run's load: the events, and nothing else. */
  pretend(name: string, decision: Decision): void {
    for (const victim of decision.shed) this.world.events.emit(evictedEvent(victim, name));
    this.world.events.emit({ level: 'info', event: 'admitted', service: name, message: `${name} would be admitted` });
    this.world.events.emit({ level: 'info', event: 'loaded', service: name, message: `${name} would be loaded` });
  }

  private async start(name: string, { message, needed_mb, free_mb }: Decision, signal: AbortSignal): Promise<void> {
    const { world } = this;
    const unit = world.unit(name);
    const startMs = world.nowMs();
    world.events.emit({ level: 'info', event: 'admitted', service: name, message, needed_mb, free_mb });
    world.events.emit({ level: 'info', event: 'loading', service: name, message: `${name} is loading` });
    try {
      await startService(world, name, signal);
    } catch (cause) {
      if (signal.aborted)
        throw new CastellanError('load_failed', `${name} was unloaded before it was ready`, { service: name });
      const error =
        cause instanceof CastellanError
          ? cause
          : new CastellanError('load_failed', `${name} failed to load: ${messageOf(cause)}`);
      world.events.emit({
        level: 'error',
        event: 'load_failed',
        service: name,
        message: error.message,
        log_tail: error.details.log_tail,
      });
      unit.forgetRun();
      unit.wasUp = undefined;
      const service = world.config.services[name] && world.service(name);
      const fatalLine = service && (await findFatalLine(world, service));
      if (service && fatalLine) await activateFallback(world, service, fatalLine);
      else if (!unit.restoring && (service?.keep_alive || world.store.of(name).boot.shouldBeUp))
        unit.failure = error.message;
      throw error;
    }
    const took_s = Math.round(world.nowMs() - startMs) / 1000;
    world.events.emit({
      level: 'info',
      event: 'loaded',
      service: name,
      took_s,
      message: `${name} is ready after ${took_s.toFixed(1)} s`,
    });
  }
}
