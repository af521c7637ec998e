// What a method and a path ask for.
import type { ServiceConfig } from '../../config/types.js';
import { shorten } from '../../support/text.js';
import { badRequest, GatewayError } from '../failure.js';
import type { Settings } from '../settings.js';

/** A fixed list, so that a key lent to a fall-through cannot be used on its account's other routes. */
const BY_MODEL = new Set([
  '/v1/chat/completions',
  '/v1/completions',
  '/v1/responses',
  '/v1/responses/input_tokens',
  '/v1/embeddings',
  '/v1/rerank',
  '/v1/reranking',
  '/v1/audio/speech',
  '/v1/audio/transcriptions',
  '/v1/audio/translations',
  '/v1/images/generations',
  '/v1/images/edits',
  '/v1/messages',
  '/v1/messages/count_tokens',
  '/rerank',
  '/reranking',
  '/completion',
  '/infill',
]);
const MAX_NAMES_SHOWN = 20;

export type ProxyRoute = { readonly path: string; readonly query: string } & (
  | { readonly kind: 'by_model' }
  | { readonly kind: 'upstream'; readonly service: ServiceConfig }
);

export type Route =
  ProxyRoute | { readonly kind: 'models' | 'metrics' } | { readonly kind: 'model'; readonly name: string };

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw badRequest('invalid_path', 'the path has a % that begins no valid escape');
  }
}

export function serviceFor({ models }: Settings, name: string): ServiceConfig {
  const service = models.get(name);
  if (service) return service;
  const known = shorten([...models.keys()].slice(0, MAX_NAMES_SHOWN).join(', '), 1000);
  const more = models.size > MAX_NAMES_SHOWN ? ' and more at /v1/models' : '';
  const hint = known ? `the config has ${known}${more}` : 'no service in the config has `models` and a `url`';
  throw new GatewayError('not_found', 'model_not_found', `there is no model "${shorten(name, 200)}": ${hint}`);
}

function upstreamRoute(settings: Settings, segment: string, path: string, query: string): ProxyRoute {
  const name = decode(segment);
  const service = settings.config.services[name] ?? settings.models.get(name);
  if (!service?.url) {
    throw new GatewayError('unknown_service', 'unknown_service', `no service "${shorten(name, 200)}" has a \`url\``);
  }
  // They would climb out of the path in the service's url.
  if (/(^|[/\\]|%2f|%5c)(\.|%2e){2}($|[/\\;]|%2f|%5c)/i.test(path))
    throw badRequest('invalid_path', 'the path holds `..`');
  return { kind: 'upstream', service, path, query };
}

export function routeOf(settings: Settings, method: string, url: string): Route {
  const mark = url.indexOf('?');
  const [path, query] = mark === -1 ? [url, ''] : [url.slice(0, mark), url.slice(mark)];
  const only = (allowed: 'GET' | 'POST', route: Route): Route => {
    if (method === allowed || (method === 'HEAD' && allowed === 'GET')) return route;
    throw new GatewayError('method_not_allowed', 'method_not_allowed', `${shorten(path, 200)} takes ${allowed}`);
  };
  if (BY_MODEL.has(path)) return only('POST', { kind: 'by_model', path, query });
  if (path === '/v1/models' || path === '/v1/models/') return only('GET', { kind: 'models' });
  if (path.startsWith('/v1/models/'))
    return only('GET', { kind: 'model', name: decode(path.slice('/v1/models/'.length)) });
  if (path === '/metrics') return only('GET', { kind: 'metrics' });
  const [, segment, rest] = /^\/upstream\/([^/]+)(.*)$/.exec(path) ?? [];
  if (segment !== undefined) return upstreamRoute(settings, segment, rest || '/', query);
  const hint = BY_MODEL.has(`/v1${path}`)
    ? "end the client's base URL with /v1"
    : "GET /v1/models lists the models, and /upstream/SERVICE/PATH reaches a server's own routes";
  throw new GatewayError('not_found', 'unknown_route', `there is no route ${shorten(path, 200)}: ${hint}`);
}
