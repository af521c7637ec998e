// Who is connected. The kernel names each peer at accept, and a stranger's bytes never reach gRPC or protobuf.
import { createServer as createHttp2Server } from 'node:http2';
import type { Socket } from 'node:net';
import { setImmediate as nextLoop } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import { BrokerServiceService } from '../shared/gen/castellan/broker/v1/broker.js';
import type { BrokerOs } from '../shared/os/ports.js';
import type { Audit } from './audit.js';
import { type Caller, mayRead } from './permit.js';
import type { Policy } from './policy.js';
import { Refusal } from './refusal.js';
import type { Stops } from './stops.js';
import { attempt } from './tombstones.js';

/** For each uid in the policy, and for all strangers together. */
const MAX_CONNECTIONS = 32;
export const MAX_CALLS = 64;
const STRANGER_MS = 2000;

type Connection = Caller & { socket: Socket; pool: number; lastCallMs: number; waiting: number; turn: Promise<void> };
export type Connections = ReturnType<typeof trackConnections>;

export function trackConnections(os: BrokerOs, policy: Policy, stops: Stops, audit: Audit) {
  const open = new Map<string, Connection>();
  let accepted = 0;
  let lastTurn = Promise.resolve();

  function turnAway(caller: Caller, socket: Socket): void {
    const detail = `uid ${caller.uid} is not in the broker's policy`;
    const denial = {
      'content-type': 'application/grpc',
      'grpc-status': status.PERMISSION_DENIED,
      'grpc-message': detail,
    };
    const server = createHttp2Server({ settings: { maxConcurrentStreams: 8 } }).on('stream', (stream, headers) => {
      const method = Object.values(BrokerServiceService).find(({ path }) => path === headers[':path']);
      const verb = method?.path.split('/')[2] ?? 'Other';
      audit.record(caller, { verb, target: '', reason: '', outcome: 'denied', detail });
      attempt(() =>
        stream
          .on('error', () => {})
          .resume()
          .respond(denial, { endStream: true }),
      );
    });
    server.emit('connection', socket);
    const timer = setTimeout(() => socket.destroy(), STRANGER_MS);
    socket.once('close', () => clearTimeout(timer));
  }

  /** A full pool drops its longest-unused connection that holds no stop, so idle ones lock nobody out. */
  function makeRoom(pool: number): void {
    const rivals = [...open.values()].filter((other) => other.pool === pool && !other.socket.destroyed);
    if (rivals.length <= MAX_CONNECTIONS) return;
    const holders = new Set(stops.all().map((stop) => stop.holder));
    const spare = rivals.filter((other) => !holders.has(other)).sort((a, b) => a.lastCallMs - b.lastCallMs);
    spare[0]?.socket.destroy();
  }

  function accept(socket: Socket, serve: (socket: Socket) => void): void {
    // Node has no public way to a socket's descriptor. Should this one break, nobody gets in.
    const peer = attempt(() => os.peerCredentials((socket as unknown as { _handle: { fd: number } })._handle.fd));
    if (!peer) return void socket.destroy();
    const known = mayRead(policy, peer.uid);
    const name = `connection-${++accepted}`;
    const connection = { ...peer, socket, pool: known ? peer.uid : -1, lastCallMs: 0, waiting: 0, turn: lastTurn };
    open.set(name, connection);
    socket.on('error', () => socket.destroy());
    socket.once('close', () => {
      open.delete(name);
      stops.endWhere('connection closed', (stop) => stop.holder === connection);
    });
    // grpc-js gives this back from `getPeer()`, which ties each call to its connection.
    if (known) serve(Object.defineProperty(socket, 'remoteAddress', { value: name }));
    else turnAway(connection, socket);
    makeRoom(connection.pool);
  }

  /**
   * Gives a call's caller, once it is that connection's turn. Connections take turns, one call to each pass of the
   * event loop, so a flood holds up the deadman by one call and another connection by one round.
   */
  async function takeTurn(peerName: string): Promise<Caller> {
    const connection = open.get(peerName);
    if (!connection) throw new Refusal('denied', 'the call belongs to no known connection');
    if (connection.waiting >= 2 * MAX_CALLS) throw new Refusal('exhausted', 'too many calls are waiting');
    connection.lastCallMs = os.clock.nowMs();
    connection.waiting++;
    connection.turn = connection.turn.then(() => (lastTurn = lastTurn.then(() => nextLoop())));
    await connection.turn;
    connection.waiting--;
    return connection;
  }

  return { accept, takeTurn, isOpen: (caller: Caller): boolean => !(caller as Connection).socket.destroyed };
}
