import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Body } from '../request/body.js';
import type { ModelField } from '../request/model-field.js';

/** One client's request, from its body's last byte to the end of the answer. */
export interface Call {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly body: Body;
  /** Absent under /upstream, where the body is not looked at. */
  readonly model: ModelField | undefined;
  /** What the upstream is asked for: a path, and a query with its `?` or empty. */
  readonly path: string;
  readonly query: string;
  /** Added to whatever answers. */
  readonly corsHeaders: readonly string[];
  readonly startedMs: number;
  firstByteMs?: number;
  answeredBy?: string;
  /** The client has hung up. */
  left: boolean;
  /** Set by whatever the call is waiting for at the moment. */
  onLeave?: () => void;
}
