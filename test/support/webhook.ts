import { once } from 'node:events';
import { createServer } from 'node:http';

/** Records each request. `answer(n)` gives the nth one's status, or nothing to leave it hanging until `release()`. */
export async function startWebhook(t, answer = (_nth) => 200) {
  const held = new Set();
  const hook = {
    url: '',
    requests: [],
    mostAtOnce: 0,
    messages: () => hook.requests.map(({ body }) => JSON.parse(body).message),
    release: () => [...held].map((response) => response.end()),
  };
  const server = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray().catch(() => [])).toString();
    const status = answer(hook.requests.push({ url: request.url, headers: request.headers, body }));
    held.add(response.on('close', () => held.delete(response)));
    hook.mostAtOnce = Math.max(hook.mostAtOnce, held.size);
    if (status) response.writeHead(status).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  hook.url = `http://127.0.0.1:${server.address().port}`;
  return hook;
}
