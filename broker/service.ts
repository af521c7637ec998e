// The gRPC service: each call is tied to its caller, each verb is audited.
import * as grpc from '@grpc/grpc-js';
import { ReflectionService } from '@grpc/reflection';
import * as rpc from '../shared/gen/castellan/broker/v1/broker.js';
import { fileDescriptorProtos } from '../shared/gen/descriptors.js';
import * as health from '../shared/gen/grpc/health/v1/health.js';
import type { BrokerOs } from '../shared/os/ports.js';
import { type Audit, cut, describeProcess } from './audit.js';
import { type Connections, MAX_CALLS } from './connections.js';
import type { Caller } from './permit.js';
import type { Policy } from './policy.js';
import { asRefusal, Refusal } from './refusal.js';
import type { Stops } from './stops.js';
import { createVerbs, type Done } from './verbs.js';

/** A heartbeat that names 1,024 processes takes up to 19 KB. */
const MAX_MESSAGE_BYTES = 32768;
const MAX_UNREAD_ENTRIES = 4096;
const LIMITS = { 'grpc.max_receive_message_length': MAX_MESSAGE_BYTES, 'grpc.max_concurrent_streams': MAX_CALLS };

type VerbRequest = { process?: rpc.Process; job?: string; reason: string };

function healthOf({ service }: health.HealthCheckRequest): health.HealthCheckResponse {
  const { SERVING, SERVICE_UNKNOWN } = health.HealthCheckResponse_ServingStatus;
  return { status: ['', 'castellan.broker.v1.BrokerService'].includes(service) ? SERVING : SERVICE_UNKNOWN };
}

export function createService(os: BrokerOs, policy: Policy, stops: Stops, audit: Audit, connections: Connections) {
  const verbs = createVerbs(os, policy, stops, connections.isOpen);

  function unary<In, Out>(answer: (caller: Caller, request: In) => Out | Promise<Out>): grpc.handleUnaryCall<In, Out> {
    return (call, done) => {
      const answered = connections.takeTurn(call.getPeer()).then((caller) => answer(caller, call.request));
      answered.then((response) => done(null, response)).catch((error) => done(asRefusal(error)));
    };
  }

  function audited<In extends VerbRequest, Out>(
    verb: string,
    act: (caller: Caller, request: In) => Promise<Done<Out>>,
  ) {
    return unary<In, Out>(async (caller, request) => {
      const deed = { verb, target: request.job ?? describeProcess(request.process), reason: request.reason };
      try {
        if (!policy.callers.includes(caller.uid)) throw new Refusal('denied', `uid ${caller.uid} may only read`);
        const { response, changed, detail } = await act(caller, { ...request, reason: cut(request.reason) });
        audit.record(caller, { ...deed, outcome: changed ? 'ok' : 'unchanged', detail });
        return response;
      } catch (error) {
        audit.record(caller, { ...deed, outcome: asRefusal(error).outcome, detail: asRefusal(error).message });
        throw error;
      }
    });
  }

  const broker: rpc.BrokerServiceServer = {
    setBand: audited('SetBand', verbs.setBand),
    stop: audited('Stop', verbs.stop),
    continue: audited('Continue', verbs.resume),
    bootout: audited('Bootout', verbs.bootout),
    measure: unary(verbs.measure),
    heartbeat: unary((caller, request) => {
      const held = request.holding.flatMap((ref) => stops.find(ref) ?? []).filter((stop) => stop.holder === caller);
      for (const stop of held) stop.silentAtMs = os.clock.nowMs() + policy.deadmanS * 1000;
      return { holding: held.map((stop) => stop.process) };
    }),
    getStatus: unary((caller) => ({
      pid: process.pid,
      callerUid: caller.uid,
      callerPid: caller.pid,
      deadmanS: policy.deadmanS,
      maxStopS: policy.maxStopS,
      stops: stops.all().map(({ process, holder, reason, endsAtMs }) => {
        return { process, holderUid: holder.uid, reason, remainingS: (endsAtMs - os.clock.nowMs()) / 1000 };
      }),
      signalMethod: os.process.signalMethod,
      lendsPower: policy.grants.some((grant) => grant.verbs.includes('stop') || grant.verbs.includes('bootout')),
    })),
    listAudit: unary((_caller, { limit }) => ({ entries: audit.list(limit || 100) })),
    watchAudit(call) {
      const send = (entry: rpc.AuditEntry): void => {
        if (call.writableLength < MAX_UNREAD_ENTRIES) return void call.write({ entry });
        audit.watchers.delete(send);
        call.emit('error', new Refusal('exhausted', 'the reader fell too far behind'));
      };
      audit.watchers.add(send);
      call.on('cancelled', () => audit.watchers.delete(send)).sendMetadata(new grpc.Metadata());
    },
  };
  const healthService: health.HealthServer = {
    check: unary((_caller, request) => {
      if (healthOf(request).status === health.HealthCheckResponse_ServingStatus.SERVING) return healthOf(request);
      throw new Refusal('not_found', 'there is no such service');
    }),
    watch: (call) => void call.write(healthOf(call.request)),
  };

  const server = new grpc.Server({ ...LIMITS, 'grpc.enable_channelz': 0 });
  server.addService(rpc.BrokerServiceService, broker);
  server.addService(health.HealthService, healthService);
  new ReflectionService({ all: { format: '', type: {}, fileDescriptorProtos } as never }).addToServer(server);
  return server.createConnectionInjector(grpc.ServerCredentials.createInsecure()).injectConnection;
}
