import { setTimeout as sleep } from 'node:timers/promises';

/** Polls until `condition` gives something truthy, and returns that. A throw counts as "not yet". */
export async function until(what, condition, { timeoutS = 30, everyMs = 20 } = {}) {
  const deadline = performance.now() + timeoutS * 1000;
  let lastError = '';
  while (performance.now() < deadline) {
    try {
      const value = await condition();
      if (value) return value;
    } catch (error) {
      lastError = `: ${error.message}`;
    }
    await sleep(everyMs);
  }
  throw new Error(`gave up after ${timeoutS} s waiting for ${what}${lastError}`);
}
