import { badRequest } from '../failure.js';
import { decodeString, findJsonModel } from './json-model.js';
import { findMultipartModel } from './multipart-model.js';

const MAX_NAME_BYTES = 4096;

export interface Span {
  readonly start: number;
  readonly end: number;
}

/** The model that a body names, and where. */
export interface ModelField extends Span {
  readonly name: string;
  readonly format: 'json' | 'multipart';
}

/** Anything but a form is read as JSON, since `curl -d` labels JSON as something else. */
export function findModel(body: Buffer, contentType = ''): ModelField {
  const format = /^multipart\/form-data/i.test(contentType) ? 'multipart' : 'json';
  const span = format === 'json' ? findJsonModel(body) : findMultipartModel(body, contentType);
  if (!span) throw badRequest('missing_model', 'the body needs `model`, a string; GET /v1/models lists the names');
  const { start, end } = span;
  if (end - start > MAX_NAME_BYTES) throw badRequest('invalid_model', `\`model\` is over ${MAX_NAME_BYTES} bytes`);
  return { start, end, format, name: format === 'json' ? decodeString(body, span) : body.toString('utf8', start, end) };
}

/** The pieces of the same body with another model's name. Nothing is copied. */
export function withModel(body: Buffer, field: ModelField | undefined, name: string | undefined): Buffer[] {
  if (!field || name === undefined || name === field.name) return [body];
  const value = Buffer.from(field.format === 'json' ? JSON.stringify(name) : name);
  return [body.subarray(0, field.start), value, body.subarray(field.end)];
}
