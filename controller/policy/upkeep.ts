// Which services should be restarted, brought back or released for idleness.
import type { ServiceConfig } from '../config/types.js';
import { decide } from './admission.js';
import { atLeast } from './levels.js';
import type { ServiceView, Snapshot } from './snapshot.js';

export function canStart(service: ServiceConfig): boolean {
  const { cmd, load_cmd, launchagent, launchdaemon, systemd_unit, container, ollama, lmstudio } = service;
  return [cmd, load_cmd, launchagent, launchdaemon, systemd_unit, container, ollama, lmstudio].some(
    (way) => way !== undefined,
  );
}

/** The restarts that still count against the limit. */
export function recentRestarts(restartsMs: readonly number[], service: ServiceConfig, nowMs: number): number[] {
  return restartsMs.filter((atMs) => nowMs - atMs < service.restart_limit.window_s * 1000);
}

export function mayRestart(restartsMs: readonly number[], service: ServiceConfig, nowMs: number): boolean {
  return recentRestarts(restartsMs, service, nowMs).length < service.restart_limit.count;
}

export function isIdle(view: ServiceView): boolean {
  const { idle_timeout_s, keep_alive, immutable } = view.config;
  if (idle_timeout_s === undefined || keep_alive || immutable || view.members.some((member) => member.critical))
    return false;
  return view.state === 'loaded' && !view.starting && view.leases === 0 && view.idleS >= idle_timeout_s;
}

/** A service that pressure pushed out returns only when its own load would not bring that pressure back. */
export function hasRoomToReturn(view: ServiceView, snapshot: Snapshot, shedForPressure: boolean): boolean {
  if (atLeast(snapshot.level.level, 'orange') || !decide(view, snapshot).admitted) return false;
  if (!shedForPressure) return true;
  const leftMb =
    (snapshot.memory?.availableMb ?? 0) - (snapshot.config.admission.live_check ? view.config.ram_budget_mb : 0);
  return snapshot.level.level === 'green' && leftMb > snapshot.config.pressure.available_mb.yellow;
}

/** `loadedS` is how long the peak has had to show itself. */
export function budgetAdvice(service: ServiceConfig, peakMb: number, loadedS: number): string | undefined {
  const budgetMb = service.ram_budget_mb;
  const seen = `its peak is ${Math.round(peakMb)} MB, mapped files included`;
  if (peakMb > budgetMb) return `${seen}: ram_budget_mb ${budgetMb} is too low`;
  const generous = loadedS > 3600 && peakMb > 0 && peakMb < budgetMb / 2 && budgetMb - peakMb > 1024;
  return generous ? `${seen}: ram_budget_mb ${budgetMb} may refuse others for nothing` : undefined;
}
