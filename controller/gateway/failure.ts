// The gateway's own answers, in the error shapes that OpenAI and Anthropic clients read.
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { CastellanError, type ErrorCode } from '../support/errors.js';

const RETRY_AFTER_S = 5;
/** How long a refused upload is read and thrown away, so that its sender gets the answer and not a reset. */
const DISCARD_MS = 5000;

export interface FailureDetails {
  readonly service?: string;
  readonly remedy?: string;
  /** More keys for the `error` object. */
  readonly extra?: Readonly<Record<string, unknown>>;
  /** False where a client's automatic retry would only repeat a long wait. */
  readonly retry?: false;
}

export class GatewayError extends CastellanError {
  constructor(
    code: ErrorCode,
    /** `error.code` on the wire. */
    readonly reason: string,
    message: string,
    override readonly details: FailureDetails = {},
  ) {
    super(code, message, details);
  }
}

export function badRequest(reason: string, message: string): GatewayError {
  return new GatewayError('bad_request', reason, message);
}

function errorType(status: number, anthropic: boolean): string {
  if (status === 401) return 'authentication_error';
  if (status === 403) return 'permission_error';
  if (status >= 500) return anthropic ? 'api_error' : 'server_error';
  return anthropic && status === 404 ? 'not_found_error' : 'invalid_request_error';
}

export function sendText(
  response: ServerResponse,
  status: number,
  text: string,
  headers: OutgoingHttpHeaders = { 'content-type': 'application/json' },
): void {
  const request: IncomingMessage = response.req;
  response.writeHead(status, { ...headers, 'content-length': Buffer.byteLength(text) });
  if (request.readableEnded || request.method === 'GET' || request.method === 'HEAD') return void response.end(text);
  response.write(text);
  const timer = setTimeout(() => request.destroy(), DISCARD_MS);
  response.once('close', () => clearTimeout(timer));
  request.once('end', () => response.end()).resume();
}

export function sendFailure(response: ServerResponse, error: CastellanError): void {
  const status = error.httpStatus;
  const { service, remedy, extra, retry }: FailureDetails = error.details;
  const anthropic = response.req.url?.startsWith('/v1/messages') === true;
  const body = {
    // Clients show the message alone, so the remedy goes there too.
    message: remedy ? `${error.message.replace(/\.$/, '')}. Try: ${remedy}` : error.message,
    type: errorType(status, anthropic),
    param: null,
    code: error instanceof GatewayError ? error.reason : error.code,
    service,
    remedy,
    ...extra,
  };
  sendText(response, status, JSON.stringify(anthropic ? { type: 'error', error: body } : { error: body }), {
    'content-type': 'application/json',
    'x-castellan-upstream': 'gateway',
    ...(status === 401 && { 'www-authenticate': 'Bearer' }),
    ...(status === 503 && { 'retry-after': String(RETRY_AFTER_S) }),
    ...(retry === false && { 'x-should-retry': 'false' }),
  });
}
