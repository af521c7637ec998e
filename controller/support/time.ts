/** Node fires a longer timer at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

export function timerMs(seconds: number): number {
  return Math.min(Math.max(0, Math.ceil(seconds * 1000)), MAX_TIMER_MS);
}

/** Ends early, without an error, when `signal` aborts. */
export function pause(seconds: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const end = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', end);
      resolve();
    };
    const timer = setTimeout(end, signal?.aborted ? 0 : timerMs(seconds));
    signal?.addEventListener('abort', end);
  });
}

/** The date, for people and events. Never measure with it. */
export function epochS(): number {
  return Date.now() / 1000;
}

/** Waits for `work`, but no longer than `seconds`. The work itself goes on. */
export async function within(seconds: number, work: Promise<unknown>): Promise<void> {
  const done = new AbortController();
  await Promise.race([work, pause(seconds, done.signal)]).finally(() => done.abort());
}

export const TICK_MS = 200;
/** A timer may fire a little before its time by this clock. */
const EARLY_MS = 5;

/**
 * Shortens a wait of whole ticks so that it ends on one. Waking the process costs more than most idle timers do, and
 * this way they share their wake-ups.
 */
export function onTickMs(waitMs: number): number {
  return waitMs % TICK_MS === 0 ? waitMs + EARLY_MS - ((performance.now() + EARLY_MS) % TICK_MS) : waitMs;
}
