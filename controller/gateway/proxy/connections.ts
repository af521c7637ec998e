// Connections to upstreams.
import { type Agent, type AgentOptions, type ClientRequest, Agent as HttpAgent } from 'node:http';
import { Agent as HttpsAgent } from 'node:https';
import type { Socket } from 'node:net';
import { urlToHttpOptions } from 'node:url';
import type { TlsConfig } from '../../config/types.js';
import { tlsOptions } from '../../support/http-client.js';
import { accepts } from '../../support/network.js';

/** Under the 5 s after which llama-server, uvicorn and Node close an idle connection, so that we close it first. */
const IDLE_MS = 2000;
const ACCEPT_MS = 1000;
const POOLED: AgentOptions = { keepAlive: true, noDelay: true, maxFreeSockets: 64 };

/** As Node documents them; its typings omit the result and the kind of socket. */
interface PoolHooks {
  keepSocketAlive(socket: Socket): boolean;
  reuseSocket(socket: Socket, request: ClientRequest): void;
}

/** The timer runs only while a socket is idle in the pool. The agent's own `timeout` would run during requests too. */
function expiringIdle(agent: Agent): Agent {
  const hooks = agent as unknown as PoolHooks;
  const keep = hooks.keepSocketAlive.bind(agent);
  const reuse = hooks.reuseSocket.bind(agent);
  hooks.keepSocketAlive = (socket) => keep(socket) && Boolean(socket.setTimeout(IDLE_MS));
  hooks.reuseSocket = (socket, request) => reuse(socket.setTimeout(0), request);
  return agent;
}

const plain = expiringIdle(new HttpAgent(POOLED));
const secure = expiringIdle(new HttpsAgent(POOLED));

export function agentFor(url: URL, tls: TlsConfig | undefined): Agent {
  if (url.protocol !== 'https:') return plain;
  return tls ? expiringIdle(new HttpsAgent({ ...POOLED, ...tlsOptions(tls) })) : secure;
}

export function addressOf(url: URL): { host: string; port: number } {
  const port = Number(url.port) || (url.protocol === 'https:' ? 443 : 80);
  return { host: urlToHttpOptions(url).hostname ?? '', port };
}

export function isListening(url: string): Promise<boolean> {
  return accepts({ ...addressOf(new URL(url)), timeout: ACCEPT_MS });
}
