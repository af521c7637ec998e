import { createRequire } from 'node:module';
import type * as PromClient from 'prom-client';
import type { Call } from './proxy/call.js';

// `import` would scan the package's source for its exports, which costs memory.
const { Counter, Gauge, Histogram, Registry } = createRequire(import.meta.url)('prom-client') as typeof PromClient;

const BUCKETS_S = [0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300];
/** nginx's status for a client that left before the answer. */
const CLIENT_LEFT = 499;

export interface Readings {
  open(): number;
  waiting(): number;
  bodyBytes(): number;
  controllerUp(): boolean;
}

/** Every label's value comes from the config, so clients cannot add series. */
export class Metrics {
  readonly registry = new Registry();
  private readonly requests = new Counter({
    ...this.describe('requests_total', 'Requests, by who answered and with what status'),
    labelNames: ['model', 'upstream', 'status'],
  });
  private readonly firstByte = new Histogram({
    ...this.describe('first_byte_seconds', "From a request's arrival to the first byte of its answer's body"),
    labelNames: ['model'],
    buckets: BUCKETS_S,
  });
  private readonly coldStarts = new Counter({
    ...this.describe('cold_starts_total', 'Loads that requests caused'),
    labelNames: ['model'],
  });
  private readonly coldStart = new Histogram({
    ...this.describe('cold_start_seconds', 'How long those took, with the wait for room'),
    labelNames: ['model'],
    buckets: BUCKETS_S,
  });

  constructor(readings: Readings) {
    this.gauge('open_requests', 'Requests for models that have not ended', readings.open);
    this.gauge('waiting_requests', 'Those among them that wait for a load', readings.waiting);
    this.gauge('body_bytes', 'Request bodies held in memory', readings.bodyBytes);
    this.gauge('controller_up', '1 while the controller answers', () => Number(readings.controllerUp()));
  }

  onEnd(model: string, { response, answeredBy, firstByteMs, startedMs }: Call): void {
    const status = response.headersSent ? response.statusCode : CLIENT_LEFT;
    this.requests.inc({ model, upstream: answeredBy ?? 'gateway', status });
    if (firstByteMs !== undefined) this.firstByte.observe({ model }, (firstByteMs - startedMs) / 1000);
  }

  onColdStart(model: string, seconds: number): void {
    this.coldStarts.inc({ model });
    this.coldStart.observe({ model }, seconds);
  }

  private describe(name: string, help: string): { name: string; help: string; registers: PromClient.Registry[] } {
    return { name: `castellan_gateway_${name}`, help, registers: [this.registry] };
  }

  private gauge(name: string, help: string, read: () => number): void {
    const gauge: PromClient.Gauge = new Gauge({ ...this.describe(name, help), collect: () => gauge.set(read()) });
  }
}
