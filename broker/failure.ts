/** Each way that a call can fail: its name in the audit log, and its gRPC status code. */
export const CODES = { invalid: 3, not_found: 5, denied: 7, exhausted: 8, failed: 9 };

/** Ends a call. grpc-js sends `code` and the message to the caller. */
export function refuse(outcome: keyof typeof CODES, message: string): never {
  throw Object.assign(new Error(message), { outcome, code: CODES[outcome] });
}

/** An error that `refuse` did not make is the system's, and counts as `failed`. */
export function explain(error: unknown): { outcome: string; code: number; details: string } {
  const { outcome = 'failed', message } = error as Error & { outcome?: keyof typeof CODES };
  return { outcome, code: CODES[outcome], details: message };
}

/** Gives `undefined` instead of throwing, for work whose failure must block nothing else. */
export function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}
