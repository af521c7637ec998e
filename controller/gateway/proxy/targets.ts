// What is sent where: the address, headers and model name for a service or a fall-through.
import type { Agent } from 'node:http';
import { expandEnv } from '../../config/env.js';
import type { RemoteConfig, ServiceConfig } from '../../config/types.js';
import type { Call } from './call.js';
import { addressOf, agentFor } from './connections.js';
import { isCredential, requestHeaders, type Trust } from './headers.js';

export interface Target {
  /** For `x-castellan-upstream`, metrics and messages. Never holds a secret. */
  readonly label: string;
  readonly protocol: string;
  readonly host: string;
  readonly port: number;
  readonly path: string;
  readonly agent: Agent;
  readonly headers: readonly string[];
  /** Absent: the body is sent as it came. */
  readonly model: string | undefined;
}

const API_PREFIX = '/v1';

function build(call: Call, url: URL, trust: Trust, own: Map<string, string>): Pick<Target, 'protocol' | 'headers'> {
  if (!own.has('host')) own.set('host', url.host);
  return { protocol: url.protocol, headers: requestHeaders(call.request, trust, own) };
}

function ownHeaders(url: URL): Map<string, string> {
  const own = new Map<string, string>();
  if (url.username || url.password) {
    const login = decodeURIComponent(`${url.username}:${url.password}`);
    own.set('authorization', `Basic ${Buffer.from(login).toString('base64')}`);
  }
  return own;
}

function modelFor(service: ServiceConfig, asked: ServiceConfig, name: string): string {
  const expected = service.upstream_model ?? service.ollama?.model ?? service.lmstudio?.model;
  return expected ?? (service === asked ? name : (service.models[0] ?? name));
}

/** `service` is `asked` or its fallback. With `gatewayHasKeys`, a client's key is the gateway's and stops here. */
export function serviceTarget(
  call: Call,
  asked: ServiceConfig,
  service: ServiceConfig,
  address: string,
  gatewayHasKeys: boolean,
): Target {
  const url = new URL(address);
  const own = ownHeaders(url);
  for (const [name, value] of Object.entries(service.headers)) own.set(name.toLowerCase(), expandEnv(value));
  const keyIsForIt = !gatewayHasKeys && ![...own.keys()].some(isCredential);
  const trust = service !== asked ? 'harmless_only' : keyIsForIt ? 'all' : 'no_credentials';
  return {
    ...build(call, url, trust, own),
    ...addressOf(url),
    label: service.name,
    path: url.pathname.replace(/(\/v1)?\/?$/, '') + call.path + call.query,
    agent: agentFor(url, service.tls),
    model: call.model && modelFor(service, asked, call.model.name),
  };
}

export function remoteLabel(remote: RemoteConfig): string {
  return new URL(remote.url).origin;
}

/** Its URL is a base as OpenAI clients take one. The client's query stays behind, as it may hold a key. */
export function remoteTarget(call: Call, remote: RemoteConfig): Target {
  const url = new URL(remote.url);
  const own = ownHeaders(url);
  if (remote.api_key_env) {
    const key = process.env[remote.api_key_env];
    if (!key) throw new Error(`${remote.api_key_env} is not set in the gateway's environment`);
    own.set('authorization', `Bearer ${key}`);
    if (call.path.startsWith('/v1/messages')) own.set('x-api-key', key);
  }
  const base = url.pathname.replace(/\/$/, '') || API_PREFIX;
  const route = call.path.startsWith(`${API_PREFIX}/`) ? call.path.slice(API_PREFIX.length) : call.path;
  return {
    ...build(call, url, 'harmless_only', own),
    ...addressOf(url),
    label: url.origin,
    path: base + route + url.search,
    agent: agentFor(url, undefined),
    model: remote.model,
  };
}
