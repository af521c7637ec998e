import { pause } from '../support/time.js';

/** Repeats `attempt` until its result is `good` or the time is up, and gives the last result. */
export async function retry<T>(attempt: () => Promise<T>, good: (result: T) => boolean, timeoutS: number): Promise<T> {
  const deadlineMs = performance.now() + timeoutS * 1000;
  for (;;) {
    const result = await attempt();
    if (good(result) || performance.now() >= deadlineMs) return result;
    await pause(0.25);
  }
}
