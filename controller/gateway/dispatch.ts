// Decides who answers a call: the service if it is up, after a load if it is not, and otherwise a fall-through.
import type { Logger } from 'pino';
import type { RemoteConfig, ServiceConfig } from '../config/types.js';
import { messageOf } from '../support/errors.js';
import { pause } from '../support/time.js';
import type { Leases } from './control/leases.js';
import { type Loads, pausedError } from './control/loads.js';
import type { Pauses } from './control/pauses.js';
import type { View } from './control/view.js';
import { GatewayError } from './failure.js';
import type { Call } from './proxy/call.js';
import { relay } from './proxy/relay.js';
import { type Exchange, newExchange, send } from './proxy/send.js';
import { remoteLabel, remoteTarget, serviceTarget } from './proxy/targets.js';
import type { Settings } from './settings.js';

/** The controller may take a moment to see that a server has died, and until then calls it loaded. */
const CONNECT_TRIES = 12;
const CONNECT_AGAIN_S = 0.25;
/** With any 5xx, the answers of a fall-through that are no fault of the request. */
const TRY_NEXT = new Set([401, 402, 403, 408, 429]);

export interface Dispatcher {
  readonly view: View;
  readonly leases: Leases;
  readonly loads: Loads;
  readonly pauses: Pauses;
  readonly log: Logger;
}

type Attempt =
  | { readonly kind: 'done' }
  | { readonly kind: 'paused'; readonly service: string }
  | { readonly kind: 'unreachable'; readonly why: string };

export function servingOf(view: View, { config }: Settings, asked: ServiceConfig): ServiceConfig {
  return config.services[view.serving(asked.name)] ?? asked;
}

function exchangeFor(call: Call): Exchange {
  const exchange = newExchange();
  call.onLeave = () => exchange.cancel();
  return exchange;
}

async function attempt(parts: Dispatcher, settings: Settings, call: Call, asked: ServiceConfig): Promise<Attempt> {
  const service = servingOf(parts.view, settings, asked);
  const { name } = service;
  // A fallback with no address of its own takes over the first one's.
  const address = parts.view.urlOf(service) ?? parts.view.urlOf(asked) ?? '';
  const target = serviceTarget(call, asked, service, address, settings.keys !== undefined);
  const exchange = exchangeFor(call);
  const hold = parts.leases.hold(name);
  parts.pauses.add(exchange, name, call);
  try {
    const sent = await send(call, target, exchange);
    if (sent.kind === 'unreachable') return sent;
    if (sent.kind === 'cancelled') return call.left ? { kind: 'done' } : { kind: 'paused', service: name };
    if (sent.kind === 'broken') {
      const message = `${name} closed the connection without an answer (${sent.why})`;
      throw new GatewayError('load_failed', 'upstream_failed', message, { service: name });
    }
    // A hung server still answers /health, and still sends errors.
    const isWork = call.request.method === 'POST' && (sent.answer.statusCode ?? 0) < 400;
    const whole = await relay(call, sent.answer, name, exchange, isWork ? hold.progress : undefined);
    if (!whole && !call.left) parts.log.warn({ service: name }, `an answer from ${name} was cut short`);
    return { kind: 'done' };
  } finally {
    parts.pauses.remove(exchange);
    hold.release();
  }
}

/** Gives the reason if the service could not be given the call. */
async function serveLocally(
  parts: Dispatcher,
  settings: Settings,
  call: Call,
  asked: ServiceConfig,
): Promise<GatewayError | undefined> {
  const deadlineMs = performance.now() + settings.config.gateway.queue_s * 1000;
  for (let tries = 1; !call.left; tries++) {
    const service = servingOf(parts.view, settings, asked);
    const open = parts.view.isOpen(service);
    if (parts.view.isPaused(service.name)) return pausedError(service.name);
    if (!open || tries > 1) {
      const outcome = await parts.loads.wait(asked, call, deadlineMs);
      if (outcome.kind === 'left') break;
      if (outcome.kind !== 'ready') return outcome.error;
    }
    const result = await attempt(parts, settings, call, asked);
    if (result.kind === 'done') break;
    if (result.kind === 'paused') return pausedError(result.service);
    if (tries === CONNECT_TRIES || (tries > 1 && result.why !== 'ECONNREFUSED')) {
      const message = `${service.name} is loaded, but cannot be reached at its url (${result.why})`;
      return new GatewayError('load_failed', 'upstream_unreachable', message, { service: service.name });
    }
    if (tries > 1) await pause(CONNECT_AGAIN_S);
  }
  return undefined;
}

/** Gives the reason if the next one should be tried. */
async function serveRemotely(call: Call, remote: RemoteConfig): Promise<string | undefined> {
  const target = remoteTarget(call, remote);
  const exchange = exchangeFor(call);
  const sent = await send(call, target, exchange);
  if (sent.kind === 'cancelled') return undefined;
  if (sent.kind !== 'answered') return sent.why;
  const status = sent.answer.statusCode ?? 0;
  if (status >= 500 || TRY_NEXT.has(status)) {
    sent.answer.destroy();
    return `status ${status}`;
  }
  await relay(call, sent.answer, remoteLabel(remote), exchange);
  return undefined;
}

/** Ends when the call has been answered or its client has left; otherwise throws what to tell the client. */
export async function dispatch(parts: Dispatcher, settings: Settings, call: Call, asked: ServiceConfig): Promise<void> {
  const error = await serveLocally(parts, settings, call, asked);
  if (!error) return;
  const failures: string[] = [];
  // A server's own routes mean nothing elsewhere.
  for (const remote of call.model ? asked.fall_through : []) {
    if (call.left) return;
    const upstream = remoteLabel(remote);
    parts.log.info(
      { service: asked.name, reason: error.reason, upstream },
      `${asked.name} falls through to ${upstream}`,
    );
    const why = await serveRemotely(call, remote).catch(messageOf);
    if (why === undefined) return;
    failures.push(`${upstream} (${why})`);
  }
  if (failures.length === 0) throw error;
  const message = `${error.message.replace(/\.$/, '')}. Falling through failed too: ${failures.join(', ')}`;
  throw new GatewayError(error.code, error.reason, message, error.details);
}
