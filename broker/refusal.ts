import { status } from '@grpc/grpc-js';

/** Each way that a call can fail: its name in the audit log, and its gRPC code. */
const CODES = {
  denied: status.PERMISSION_DENIED,
  not_found: status.NOT_FOUND,
  invalid: status.INVALID_ARGUMENT,
  exhausted: status.RESOURCE_EXHAUSTED,
  failed: status.FAILED_PRECONDITION,
};

export class Refusal extends Error {
  readonly code: status;

  constructor(
    readonly outcome: keyof typeof CODES,
    message: string,
  ) {
    super(message);
    this.code = CODES[outcome];
  }
}

export function asRefusal(error: unknown): Refusal {
  return error instanceof Refusal ? error : new Refusal('failed', (error as Error).message);
}
