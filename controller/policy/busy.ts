// Busy is not hung: whether a liveness probe that is due should be skipped, or one that failed be excused.
import type { ServiceConfig } from '../config/types.js';

/** Signs of work other than the probe's. Times are on the clock that sleep does not move. */
export interface WorkSigns {
  readonly lastLogLineMs?: number;
  readonly lastProgressMs?: number;
  /** When the oldest open lease began. */
  readonly leasedSinceMs?: number;
  readonly commandSaysBusy?: boolean;
}

/** What has excused the service since a probe last passed. Only a pass clears it: hung requests leave signs too. */
export interface Excuses {
  readonly sinceMs?: number;
  /** Kept here because a line of hung requests, each a new lease, would otherwise never grow old. */
  readonly silentSinceMs?: number;
}

export type BusyDecision =
  /** `working` shows that it is alive; `silent` only that someone is waiting for it. */
  | { readonly verdict: 'working' | 'silent'; readonly why: string; readonly excuses: Excuses }
  | { readonly verdict: 'probe'; readonly overdue?: string };

type Limits = ServiceConfig['busy'];

export function decideBusy(limits: Limits, signs: WorkSigns, excuses: Excuses, nowMs: number): BusyDecision {
  const ageS = (thenMs: number): number => (nowMs - thenMs) / 1000;
  const sinceMs = excuses.sinceMs ?? nowMs;
  if (ageS(sinceMs) >= limits.max_busy_s) {
    return { verdict: 'probe', overdue: `busy for longer than max_busy_s, ${limits.max_busy_s} s` };
  }

  const why = evidenceOfWork(limits, signs, ageS);
  if (why) return { verdict: 'working', why, excuses: { sinceMs } };
  if (signs.leasedSinceMs === undefined) return { verdict: 'probe' };

  const leasedMs = Math.min(signs.leasedSinceMs, excuses.silentSinceMs ?? Infinity);
  const silentSinceMs = Math.max(leasedMs, signs.lastProgressMs ?? -Infinity);
  if (ageS(silentSinceMs) >= limits.max_silent_s) {
    return {
      verdict: 'probe',
      overdue: `leased without progress for longer than max_silent_s, ${limits.max_silent_s} s`,
    };
  }
  const waited = `a lease is open, silent for ${Math.round(ageS(silentSinceMs))} s`;
  return { verdict: 'silent', why: waited, excuses: { sinceMs, silentSinceMs } };
}

function evidenceOfWork(limits: Limits, signs: WorkSigns, ageS: (thenMs: number) => number): string | undefined {
  const recent = (what: string, thenMs: number | undefined): string | undefined =>
    thenMs !== undefined && ageS(thenMs) < limits.window_s ? `${what} ${Math.round(ageS(thenMs))} s ago` : undefined;
  return (
    recent('a lease made progress', signs.lastProgressMs) ??
    recent('its log showed work', signs.lastLogLineMs) ??
    (signs.commandSaysBusy ? 'busy.cmd says that it is working' : undefined)
  );
}
