// llama.cpp behind a small OpenAI-style server: node llama-server.mjs --tools FOLDER --model F.gguf --port N
// FOLDER is where node-llama-cpp is installed. One request runs at a time, and all routes are 503 during the load.
// SIGUSR2 wedges the one sequence for good, while /health and /v1/models stay 200.
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';

const text = { type: 'string' };
const { values } = parseArgs({ options: { tools: text, model: text, port: text }, allowPositionals: true });
let model;
let sequence;
let queue = Promise.resolve();

function answer(response, status, body) {
  response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
}

async function complete(body, response) {
  const chat = body.messages !== undefined;
  const prompt = model.tokenize(chat ? body.messages.map((message) => message.content).join('\n') : body.prompt);
  const head = { id: 'cmpl-1', created: Math.floor(Date.now() / 1000), model: body.model ?? 'random' };
  const reply = (content, finish_reason) => {
    const said = chat ? { [body.stream ? 'delta' : 'message']: { role: 'assistant', content } } : { text: content };
    const object = chat ? `chat.completion${body.stream ? '.chunk' : ''}` : 'text_completion';
    return { ...head, object, choices: [{ index: 0, ...said, finish_reason }] };
  };
  if (body.stream) response.writeHead(200, { 'content-type': 'text/event-stream' });
  await sequence.clearHistory();
  const pieces = [];
  for await (const token of sequence.evaluate(prompt)) {
    pieces.push(model.detokenize([token]));
    if (body.stream) response.write(`data: ${JSON.stringify(reply(pieces.at(-1), null))}\n\n`);
    if (response.destroyed || pieces.length >= (body.max_tokens ?? 16)) break;
  }
  console.error(`stop processing: n_tokens = ${prompt.length + pieces.length}`);
  if (body.stream) return response.end(`data: ${JSON.stringify(reply('', 'length'))}\n\ndata: [DONE]\n\n`);
  const usage = { prompt_tokens: prompt.length, completion_tokens: pieces.length };
  answer(response, 200, { ...reply(pieces.join(''), 'length'), usage });
}

async function handle(request, response) {
  if (!sequence) return answer(response, 503, { error: { code: 503, message: 'Loading model' } });
  if (request.url === '/health') return answer(response, 200, { status: 'ok' });
  if (request.url === '/v1/models') return answer(response, 200, { object: 'list', data: [{ id: 'random' }] });
  if (!request.url.endsWith('/completions')) return answer(response, 404, { error: { message: 'File Not Found' } });
  const body = await json(request);
  const turn = queue.then(() => complete(body, response));
  queue = turn.catch(() => {});
  await turn;
}

process.on('SIGUSR2', () => {
  queue = new Promise(() => {});
});
createServer((request, response) => handle(request, response).catch(() => response.destroy())).listen(
  Number(values.port),
  '127.0.0.1',
);

const entry = createRequire(join(values.tools, 'package.json')).resolve('node-llama-cpp');
const { getLlama } = await import(pathToFileURL(entry));
const llama = await getLlama({ build: 'never', gpu: false, maxThreads: 1 });
model = await llama.loadModel({ modelPath: values.model, useMmap: true });
sequence = (await model.createContext({ contextSize: 1024, threads: 1 })).getSequence();
console.error(`listening on port ${values.port}`);
