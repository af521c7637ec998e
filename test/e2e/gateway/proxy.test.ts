// The wire, with no controller at all.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { after, beforeEach, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { toFile } from 'openai';
import { ask, external, startGateway, textOf, wireUpstream } from '../../support/gateway.js';
import { fixture, sandbox } from '../../support/sandbox.js';
import { until } from '../../support/wait.js';

const box = sandbox({ after });
const upstream = await wireUpstream({ after });
const restarting = await wireUpstream({ after });
const gateway = await startGateway(box, {
  gateway: { max_body_mb: 2 },
  services: {
    plain: external(box, upstream.url, { models: ['plain', 'org/alias'] }),
    renamed: external(box, `${upstream.url}/prefix/v1/`, { models: ['renamed'], upstream_model: 'real "name"' }),
    restarting: external(box, restarting.url, { models: ['restarting'] }),
  },
});
const CHAT = '/v1/chat/completions';
const HEAD = `POST ${CHAT} HTTP/1.1\r\nHost: localhost\r\n`;
const BODY = '{"model":"plain","seed":12345678901234567890}';
const EVENT = 'data: {"choices":[{"delta":{"content":"word"}}]}\n\n';
const STREAM = { 'content-type': 'text/event-stream' };
const last = () => upstream.seen.at(-1);
const received = (socket, text) => until(`the client to get ${text}`, () => socket.text.includes(text));

beforeEach(() => {
  upstream.seen.length = 0;
  upstream.reply = (response) => response.end('fine');
});

test('every route that carries a model goes to its service, under any of its names', async () => {
  const routes = 'chat/completions completions responses embeddings rerank audio/speech messages messages/count_tokens';
  for (const route of routes.split(' ')) {
    const body = '{ "model": "org/alias", "n": 1.0 }';
    const { text, headers } = await gateway.post(`/v1/${route}?beta=true`, body);
    assert.deepEqual([text, headers['x-castellan-upstream']], ['fine', 'plain']);
    assert.deepEqual([last().url, last().body.toString()], [`/v1/${route}?beta=true`, body]);
  }
  assert.equal(
    new Set(upstream.seen.map(({ socket }) => socket)).size < upstream.seen.length,
    true,
    'connections are reused',
  );
});

test('the name is rewritten in small and large bodies, and the path joins the url', async () => {
  for (const size of [10, 1_500_000]) {
    const body = (name) => `{"image":"${'x'.repeat(size)}","model":${name},"seed":12345678901234567890}`;
    await gateway.post(CHAT, body('"renamed"'));
    assert.equal(last().url, `/prefix${CHAT}`);
    assert.ok(last().body.toString() === body('"real \\"name\\""'));
  }
});

test("the openai client's audio upload is routed by its form, and arrives whole", async () => {
  const sound = randomBytes(300_000);
  await gateway.openai.audio.transcriptions.create({ file: await toFile(sound, 'a.wav'), model: 'renamed' });
  const form = await new Response(last().body, {
    headers: { 'content-type': last().headers['content-type'] },
  }).formData();
  assert.equal(form.get('model'), 'real "name"');
  assert.ok(sound.equals(Buffer.from(await form.get('file').arrayBuffer())));
});

test('/v1/models comes from the config and asks no upstream', async () => {
  const { data } = await gateway.openai.models.list();
  assert.deepEqual(
    data.map(({ id }) => id),
    ['plain', 'org/alias', 'renamed', 'restarting'],
  );
  assert.equal((await gateway.openai.models.retrieve('org/alias')).service, 'plain');
  assert.deepEqual(upstream.seen, []);
});

test("/upstream reaches a server's own routes, and cannot climb out of its url", async () => {
  await gateway.get('/upstream/renamed/slots?id=1');
  assert.deepEqual(
    [last().method, last().url, last().headers['content-length']],
    ['GET', '/prefix/slots?id=1', undefined],
  );
  await gateway.post('/upstream/plain/tokenize', 'not json');
  assert.equal(last().body.toString(), 'not json');
  const socket = gateway.socket();
  socket.write('GET /upstream/renamed/%2e./x HTTP/1.0\r\nHost: localhost\r\n\r\n');
  await received(socket, 'invalid_path');
});

test("bad requests get their cause in the client's own error shape", async () => {
  await assert.rejects(gateway.openai.chat.completions.create(ask('nope')), {
    status: 404,
    code: 'model_not_found',
    message: /"nope".*plain, org\/alias/,
  });
  const anthropic = (await gateway.post('/v1/messages', ask('nope'))).body;
  assert.deepEqual([anthropic.type, anthropic.error.type], ['error', 'not_found_error']);
  const answers = await Promise.all([
    gateway.post(CHAT, '{"model":'),
    gateway.post(CHAT, gzipSync(BODY).toString('latin1'), { 'content-encoding': 'gzip' }),
    gateway.get(CHAT),
    gateway.post('/v1/files', BODY),
    gateway.get('/upstream/constructor/x'),
    gateway.get('/v1/models/%zz'),
  ]);
  assert.deepEqual(
    answers.map(({ status, body }) => `${status} ${body.error.code}`),
    [
      '400 invalid_json',
      '400 compressed_body',
      '405 method_not_allowed',
      '404 unknown_route',
      '404 unknown_service',
      '400 invalid_path',
    ],
  );
  assert.deepEqual(upstream.seen, []);
});

test('status, repeated headers and compression are kept, and hop-by-hop headers are not', async () => {
  const packed = gzipSync('{"error":"slow down"}');
  const sent = { 'content-encoding': 'gzip', 'set-cookie': ['a=1', 'b=2'], connection: 'x-hop', 'x-hop': '1' };
  upstream.reply = (response) => response.writeHead(429, 'Not Now', sent).end(packed);
  const answer = await gateway.open(ask('plain')).answer;
  const { statusCode, statusMessage, headers } = answer;
  assert.deepEqual(
    [statusCode, statusMessage, headers['content-encoding'], headers['set-cookie'], headers['x-hop']],
    [429, 'Not Now', 'gzip', ['a=1', 'b=2'], undefined],
  );
  assert.deepEqual(Buffer.concat(await answer.toArray()), packed);
});

test('a chunked POST, one that expects 100, and one whose Connection names a header arrive with a true length', async () => {
  const socket = gateway.socket();
  const chunks = [...BODY].map((letter) => `1\r\n${letter}\r\n`).join('');
  socket.write(`${HEAD}Transfer-Encoding: chunked\r\nTE: trailers\r\nX-Kept: 1\r\n\r\n${chunks}0\r\n\r\n`);
  await received(socket, 'fine');
  socket.write(`${HEAD}Expect: 100-continue\r\nX-Kept: 1\r\nContent-Length: ${BODY.length}\r\n\r\n`);
  await received(socket, '100 Continue');
  socket.write(BODY);
  const hops = 'Connection: X-Hop, Upgrade, Content-Length\r\nX-Hop: 1\r\nUpgrade: h2c\r\nProxy-Authorization: x\r\n';
  await until('two answers', () => socket.text.split('fine').length === 3);
  socket.write(`${HEAD}${hops}X-Kept: 1\r\nContent-Length: ${BODY.length}\r\n\r\n${BODY}`);
  await until('three answers', () => socket.text.split('fine').length === 4);
  socket.destroy();
  for (const { headers, body } of upstream.seen) {
    const { via: _, ...rest } = headers;
    const host = `127.0.0.1:${upstream.port}`;
    assert.deepEqual(rest, { 'x-kept': '1', host, 'content-length': `${BODY.length}`, connection: 'keep-alive' });
    assert.equal(body.toString(), BODY);
  }
});

test('headers and each piece of a stream arrive before the next is sent', async () => {
  const held = upstream.hold();
  const pending = gateway.open(ask('plain'));
  const response = await held;
  response.writeHead(200, STREAM).flushHeaders();
  const answer = await pending.answer;
  for (const piece of [': keep-alive\n\n', 'data: {"half', '":1}\n\n']) {
    response.write(piece);
    assert.equal(String(await once(answer, 'data')), piece);
  }
  response.end();
  await once(answer, 'end');
});

test('a client that does not read holds the upstream back, and then loses nothing', async () => {
  const held = upstream.hold();
  const pending = gateway.open(ask('plain'));
  const response = await held;
  const megabyte = Buffer.alloc(1 << 20);
  let sentMb = 0;
  for (let flowing = true; flowing; sentMb++) {
    assert.ok(sentMb < 100, 'the gateway took more than the sockets between can hold');
    response.write(megabyte);
    flowing = await Promise.race([once(response, 'drain'), sleep(500)]);
  }
  response.end();
  let bytes = 0;
  for await (const chunk of await pending.answer) bytes += chunk.length;
  assert.equal(bytes, sentMb << 20);
});

test("a client's hang-up cancels the upstream request: before headers, mid-stream, and pipelined", async () => {
  for (const begun of [false, true]) {
    const held = upstream.hold();
    const pending = gateway.open(ask('plain'));
    const response = await held;
    if (begun) await Promise.all([response.write(EVENT), pending.answer]);
    pending.hangUp();
    await once(response, 'close');
  }
  upstream.reply = (response) => response.write(EVENT);
  const socket = gateway.socket();
  socket.write(`${HEAD}Content-Length: ${BODY.length}\r\n\r\n${BODY}`.repeat(2));
  await until('both requests', () => upstream.seen.length === 4);
  socket.destroy();
  await until('both to be cancelled', () => upstream.seen.every(({ socket }) => socket.destroyed));
  await gateway.untilMetric('open_requests', 0);
});

test('an upstream that dies mid-stream is an error to the client, with or without chunks, and is not retried', async () => {
  const stream = async () => textOf(await gateway.openai.chat.completions.create(ask('plain', { stream: true })));
  const old = `HTTP/1.0 200 OK\r\nContent-Type: text/event-stream\r\n\r\n${EVENT}`;
  upstream.reply = (response) => response.writeHead(200, STREAM).write(EVENT, () => response.destroy());
  await assert.rejects(stream(), /terminated/);
  upstream.reply = (response) => response.socket.end(old);
  await assert.rejects(stream(), /terminated/);
  upstream.reply = (response) => response.socket.end(`${old}data: [DONE]\n\n`);
  assert.equal(await stream(), 'word');
  assert.equal(upstream.seen.length, 3);
});

test('an answer that is not HTTP is an error, and the gateway goes on', async () => {
  for (const text of [
    'garbage\r\n\r\n',
    'HTTP/1.1 099 Odd\r\n\r\n',
    'HTTP/1.1 101 Go\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\n',
  ]) {
    upstream.reply = (response) => response.socket.end(text);
    assert.ok((await gateway.chat('plain')).status >= 500, text);
  }
  await gateway.untilMetric('open_requests', 0);
});

test('a request held over a restart fails at once, and the next one succeeds', async (t) => {
  await Promise.all([1, 2, 3].map(() => gateway.chat('restarting')));
  const held = restarting.hold();
  const pending = gateway.chat('restarting');
  await held;
  await restarting.close();
  const { status, body } = await pending;
  assert.deepEqual([status, body.error.code], [502, 'upstream_failed']);
  const down = await gateway.chat('restarting');
  assert.deepEqual(
    [down.status, down.body.error.code, down.headers['retry-after']],
    [503, 'controller_unavailable', '5'],
  );
  await wireUpstream(t, { port: restarting.port });
  assert.equal((await gateway.chat('restarting')).text, 'fine');
});

test('a kept connection that turns out to be closed costs the client nothing', async () => {
  const used = new Set();
  let resets = 0;
  upstream.reply = (response, { socket }) => {
    if (used.has(socket)) return socket.resetAndDestroy() && resets++;
    used.add(socket);
    return response.end('fine');
  };
  // On a machine so busy that the reset comes late, the gateway rightly does not send the request again.
  await until('a reset that the client does not see', async () => {
    const before = resets;
    return (await gateway.chat('plain')).text === 'fine' && resets > before;
  });
});

test('a body over the limit is refused, whether it states its length, is chunked, or asks first', async () => {
  const large = JSON.stringify(ask('plain', { image: 'x'.repeat(3 << 20) }));
  for (const headers of [{}, { 'transfer-encoding': 'chunked' }]) {
    const { status, body } = await gateway.post(CHAT, large, headers);
    assert.deepEqual([status, body.error.code], [413, 'body_too_large']);
    assert.match(body.error.message, /2 MB.*max_body_mb/);
  }
  const socket = gateway.socket();
  socket.write(`${HEAD}Expect: 100-continue\r\nContent-Length: 9000000000\r\n\r\n`);
  await received(socket, 'body_too_large');
  assert.match(socket.destroy().text, /^HTTP\/1.1 413/);
  assert.deepEqual(upstream.seen, []);
});

test('bodies are bounded in total, and given back when their clients leave or their answers begin', async () => {
  const limit = 2 << 20;
  const sockets = [1, 2, 3, 4].map(() => gateway.socket());
  for (const socket of sockets) socket.write(`${HEAD}Content-Length: ${limit}\r\n\r\n${' '.repeat(limit - 1)}`);
  await gateway.untilMetric('body_bytes', 4 * (limit - 1));
  const { status, body } = await gateway.chat('plain');
  assert.deepEqual([status, body.error.code], [503, 'overloaded']);
  for (const socket of sockets) socket.destroy();
  await gateway.untilMetric('body_bytes', 0);
  upstream.reply = (response) => response.write(EVENT);
  const pending = gateway.open(ask('plain'));
  await pending.answer;
  assert.equal(await gateway.metric('body_bytes'), 0);
  pending.hangUp();
});

test('metrics count by service, and neither they nor the log hold what a client wrote', async () => {
  const series = 'requests_total{model="plain",upstream="plain",status="200"}';
  await gateway.untilMetric('open_requests', 0);
  const read = () => Promise.all([series, 'first_byte_seconds_count{model="plain"}'].map(gateway.metric));
  const before = await read();
  await gateway.chat('org/alias', { prompt: 'private words' });
  assert.deepEqual(
    await read(),
    before.map((count) => count + 1),
  );
  await gateway.chat('private words');
  await gateway.post(CHAT, '{"prompt":"private words", ');
  const { child } = gateway;
  assert.doesNotMatch((await gateway.get('/metrics')).text + child.out + child.err, /private words|client-key/);
});

test('no timer of any length is running while an answer is awaited', async () => {
  const env = { NODE_OPTIONS: `--import ${fixture('hasty-timers.mjs')}` };
  const hasty = await startGateway(box, undefined, { env });
  await hasty.chat('plain');
  upstream.reply = (response, { body }) => {
    if (JSON.parse(body).stream) response.write('begun, ');
    setTimeout(() => response.end('ended'), 2000);
  };
  const answers = await Promise.all([false, true].map((stream) => hasty.chat('plain', { stream })));
  assert.deepEqual(
    answers.map(({ text }) => text),
    ['ended', 'begun, ended'],
  );
});

test('on SIGTERM an answer in flight may finish', async () => {
  const held = upstream.hold();
  const pending = gateway.chat('plain');
  const response = await held;
  gateway.child.kill('SIGTERM');
  await until('the port to close', () =>
    gateway.get('/health').then(
      () => false,
      () => true,
    ),
  );
  response.end('just in time');
  assert.equal((await pending).text, 'just in time');
  assert.equal(await gateway.child.exited, 0);
});
