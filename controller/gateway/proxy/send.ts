// Sends a call to one upstream, up to the answer's headers. Once connected there is no time limit.
import { type ClientRequest, request as httpRequest, type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { errnoOf } from '../../support/errors.js';
import { withModel } from '../request/model-field.js';
import type { Call } from './call.js';
import type { Origin, Target } from './targets.js';

const CONNECT_TIMEOUT_S = 10;
/** A reused connection that fails this soon had been closed already. Later, the server may have begun the work. */
const STALE_WITHIN_MS = 500;
/** Up to this size one copy is cheaper than several writes. */
const JOIN_BYTES = 16384;

export type Sent =
  | { readonly kind: 'answered'; readonly answer: IncomingMessage }
  /** The upstream has seen none of the request. */
  | { readonly kind: 'unreachable'; readonly why: string }
  | { readonly kind: 'broken'; readonly why: string; readonly stale: boolean }
  | { readonly kind: 'cancelled' };

/** How others end an exchange early. `cancel` always belongs to its current step. */
export interface Exchange {
  cancelled: boolean;
  cancel(): void;
}

export function newExchange(): Exchange {
  return { cancelled: false, cancel: () => {} };
}

function open(call: Call, target: Target): ClientRequest {
  const { method } = call.request;
  const pieces = withModel(call.body.bytes, call.model, target.model);
  const length = pieces.reduce((sum, piece) => sum + piece.length, 0);
  const bodiless = length === 0 && (method === 'GET' || method === 'HEAD');
  const headers = bodiless ? target.headers : [...target.headers, 'Content-Length', String(length)];
  const { protocol, host, port, agent } = target.origin;
  const outgoing = httpRequest({ protocol, host, port, agent, method, path: target.path, headers });
  const joined = pieces.length > 1 && length <= JOIN_BYTES ? [Buffer.concat(pieces)] : pieces;
  for (const piece of joined.slice(0, -1)) outgoing.write(piece);
  return outgoing.end(joined.at(-1));
}

function sendOnce(call: Call, target: Target, exchange: Exchange): Promise<Sent> {
  return new Promise((resolve) => {
    const outgoing = open(call, target);
    const sentMs = performance.now();
    let connected = outgoing.reusedSocket;
    exchange.cancel = () => {
      exchange.cancelled = true;
      outgoing.destroy();
      resolve({ kind: 'cancelled' });
    };
    if (!connected) {
      const late = (): unknown => outgoing.destroy(new Error(`no connection within ${CONNECT_TIMEOUT_S} s`));
      const timer = setTimeout(late, CONNECT_TIMEOUT_S * 1000);
      outgoing.once('close', () => clearTimeout(timer));
      outgoing.once('socket', (socket: Socket) => {
        socket.once(target.origin.protocol === 'https:' ? 'secureConnect' : 'connect', () => {
          connected = true;
          clearTimeout(timer);
        });
      });
    }
    outgoing.on('response', (answer) => resolve({ kind: 'answered', answer }));
    // Node closes an answer of 101 with neither event.
    outgoing.on('close', () => resolve({ kind: 'broken', why: 'no HTTP answer', stale: false }));
    outgoing.on('error', (error) => {
      const why = errnoOf(error) ?? error.message;
      const reset = why === 'ECONNRESET' || why === 'EPIPE';
      const stale = reset && outgoing.reusedSocket && performance.now() - sentMs < STALE_WITHIN_MS;
      resolve(connected ? { kind: 'broken', why, stale } : { kind: 'unreachable', why });
    });
  });
}

/** The other idle connections to a server are as old as the one that failed. */
function dropIdle({ agent, host, port }: Origin): void {
  for (const [name, sockets] of Object.entries(agent.freeSockets)) {
    if (name.startsWith(`${host}:${port}:`)) for (const socket of [...(sockets ?? [])]) socket.destroy();
  }
}

export async function send(call: Call, target: Target, exchange: Exchange): Promise<Sent> {
  const first = await sendOnce(call, target, exchange);
  if (first.kind !== 'broken' || !first.stale) return first;
  dropIdle(target.origin);
  const second = await sendOnce(call, target, exchange);
  // The server has gone, and this very request may be why: do not load it again for another try.
  return second.kind === 'unreachable' ? first : second;
}
