// A GGUF file of the llama architecture with random F32 weights and a byte-fallback vocabulary: about 130 MB.
import { closeSync, openSync, writeSync } from 'node:fs';

const WIDTH = 512;
const FEED_FORWARD = 2048;
const LAYERS = 8;
const ALIGNMENT = 32;
const TYPE = { u32: 4, i32: 5, f32: 6, text: 8, array: 9 };
const TOKEN = { normal: 1, unknown: 2, control: 3, byte: 6 };

const bytesOf = (array) => Buffer.from(array.buffer);
const u64 = (value) => bytesOf(BigUint64Array.of(BigInt(value)));
const encode = {
  u32: (value) => bytesOf(Uint32Array.of(value)),
  i32: (value) => bytesOf(Int32Array.of(value)),
  f32: (value) => bytesOf(Float32Array.of(value)),
  text: (value) => Buffer.concat([u64(Buffer.byteLength(value)), Buffer.from(value)]),
};

function entry(key, type, value) {
  const body = Array.isArray(value)
    ? [encode.u32(TYPE.array), encode.u32(TYPE[type]), u64(value.length), ...value.map(encode[type])]
    : [encode.u32(TYPE[type]), encode[type](value)];
  return Buffer.concat([encode.text(key), ...body]);
}

export function writeRandomGguf(path) {
  const hex = (byte) => byte.toString(16).toUpperCase().padStart(2, '0');
  const vocabulary = [
    ['<unk>', TOKEN.unknown],
    ['<s>', TOKEN.control],
    ['</s>', TOKEN.control],
    ...Array.from({ length: 256 }, (_, byte) => [`<0x${hex(byte)}>`, TOKEN.byte]),
    ...[...'▁abcdefghijklmnopqrstuvwxyz'].map((letter) => [letter, TOKEN.normal]),
  ];
  const metadata = [
    entry('general.architecture', 'text', 'llama'),
    entry('llama.context_length', 'u32', 2048),
    entry('llama.embedding_length', 'u32', WIDTH),
    entry('llama.feed_forward_length', 'u32', FEED_FORWARD),
    entry('llama.block_count', 'u32', LAYERS),
    entry('llama.attention.head_count', 'u32', 8),
    entry('llama.attention.layer_norm_rms_epsilon', 'f32', 1e-5),
    entry('tokenizer.ggml.model', 'text', 'llama'),
    entry(
      'tokenizer.ggml.tokens',
      'text',
      vocabulary.map(([text]) => text),
    ),
    entry(
      'tokenizer.ggml.scores',
      'f32',
      vocabulary.map(() => 0),
    ),
    entry(
      'tokenizer.ggml.token_type',
      'i32',
      vocabulary.map(([, type]) => type),
    ),
  ];
  const layer = {
    attn_norm: [WIDTH],
    attn_q: [WIDTH, WIDTH],
    attn_k: [WIDTH, WIDTH],
    attn_v: [WIDTH, WIDTH],
    attn_output: [WIDTH, WIDTH],
    ffn_norm: [WIDTH],
    ffn_gate: [WIDTH, FEED_FORWARD],
    ffn_up: [WIDTH, FEED_FORWARD],
    ffn_down: [FEED_FORWARD, WIDTH],
  };
  const shapes = new Map([
    ['token_embd', [WIDTH, vocabulary.length]],
    ['output_norm', [WIDTH]],
    ['output', [WIDTH, vocabulary.length]],
  ]);
  for (let index = 0; index < LAYERS; index++) {
    for (const [name, shape] of Object.entries(layer)) shapes.set(`blk.${index}.${name}`, shape);
  }

  const count = (shape) => shape.reduce((a, b) => a * b);
  const parts = [Buffer.from('GGUF'), encode.u32(3), u64(shapes.size), u64(metadata.length), ...metadata];
  let offset = 0;
  for (const [name, shape] of shapes) {
    parts.push(encode.text(`${name}.weight`), encode.u32(shape.length), ...shape.map(u64), encode.u32(0), u64(offset));
    offset += count(shape) * 4;
  }
  const header = Buffer.concat(parts);
  const file = openSync(path, 'w');
  writeSync(file, Buffer.concat([header], Math.ceil(header.length / ALIGNMENT) * ALIGNMENT));
  for (const [name, shape] of shapes) {
    const weights = new Float32Array(count(shape)).fill(1);
    if (!name.endsWith('norm')) for (let i = 0; i < weights.length; i++) weights[i] = (Math.random() - 0.5) / 10;
    // Only the letters can win, so a reply is valid text and runs to its max_tokens.
    if (name === 'output') weights.fill(0, 0, WIDTH * vocabulary.findIndex(([, type]) => type === TOKEN.normal));
    writeSync(file, bytesOf(weights));
  }
  closeSync(file);
}
