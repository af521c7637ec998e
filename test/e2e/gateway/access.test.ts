// Who may ask, where prompts and keys may go, and the config.
import assert from 'node:assert/strict';
import { after, beforeEach, test } from 'node:test';
import { http, writeConfig } from '../../support/daemons.js';
import { ask, external, startGateway, wireUpstream } from '../../support/gateway.js';
import { CASTELLAN, freePort, sandbox } from '../../support/sandbox.js';
import { until } from '../../support/wait.js';

const box = sandbox({ after });
const [local, first, second] = await Promise.all([1, 2, 3].map(() => wireUpstream({ after })));
const nowhere = `http://127.0.0.1:${await freePort()}`;
const PAGE = 'http://localhost:3000';
const CHAT = '/v1/chat/completions';
const KEYS = { authorization: 'Bearer client-key', 'x-api-key': 'client-key', cookie: 'client-key' };
const config = {
  gateway: { allowed_origins: [PAGE] },
  services: {
    local: external(box, local.url, { models: ['local'], fall_through: [{ url: first.url }] }),
    lent: external(box, local.url, { models: ['lent'], headers: { Authorization: 'Bearer ${env:LOCAL_KEY}' } }),
    hosted: { ram_budget_mb: 1, ollama: { model: 'tiny:1b', url: local.url } },
    down: external(box, nowhere, {
      models: ['down'],
      headers: { 'x-secret': 'local-key' },
      fall_through: [
        { url: nowhere },
        { url: second.url, api_key_env: 'UNSET_KEY' },
        { url: `${first.url}/api/v1`, model: 'big', api_key_env: 'REMOTE_KEY' },
        { url: second.url },
      ],
    }),
  },
};
const gateway = await startGateway(box, config, { env: { LOCAL_KEY: 'local-key', REMOTE_KEY: 'remote-key' } });

beforeEach(() => {
  for (const upstream of [local, first, second])
    Object.assign(upstream, { seen: [], reply: (response) => response.end('fine') });
});

test('web pages are refused, unless the config lists them', async () => {
  const foreign = [
    { host: 'rebound.example' },
    { origin: 'http://localhost:3001' },
    { origin: 'null' },
    { 'sec-fetch-site': 'cross-site' },
  ];
  for (const headers of foreign) {
    assert.equal((await gateway.post(CHAT, ask('local'), headers)).status, 403);
    assert.equal((await gateway.get('/upstream/local/', headers)).status, 403);
    assert.equal((await http('OPTIONS', gateway.url + CHAT, { headers })).status, 403);
  }
  assert.deepEqual(local.seen, []);

  const headers = { origin: PAGE, 'sec-fetch-site': 'same-site', 'access-control-request-headers': 'x-stainless-os' };
  const preflight = await http('OPTIONS', gateway.url + CHAT, { headers });
  assert.equal(preflight.headers['access-control-allow-headers'], 'x-stainless-os');
  local.reply = (response) => response.setHeader('access-control-allow-origin', '*').end();
  const answers = [preflight, await gateway.post(CHAT, ask('local'), headers), await gateway.post(CHAT, '{', headers)];
  assert.deepEqual(
    answers.map(({ status, headers }) => [status, headers['access-control-allow-origin']]),
    [
      [200, PAGE],
      [200, PAGE],
      [400, PAGE],
    ],
  );
});

test("a client's key reaches the service that it asked for, unless the config has one for it", async () => {
  await gateway.post(CHAT, ask('local'), KEYS);
  await gateway.post(CHAT, ask('lent'), KEYS);
  assert.deepEqual(
    local.seen.map(({ headers }) => headers.authorization),
    ['Bearer client-key', 'Bearer local-key'],
  );
  assert.doesNotMatch(JSON.stringify(local.seen[1].headers), /client-key/);
});

test("with no controller ever seen, Ollama's model is tried under Ollama's name for it", async () => {
  assert.equal((await gateway.chat('hosted')).text, 'fine');
  assert.equal(JSON.parse(local.seen[0].body).model, 'tiny:1b');
});

test('fall_through is tried in order, each with its own key and name, and the answer says who gave it', async () => {
  const send = () => gateway.post(`${CHAT}?key=client-key`, ask('down'), { ...KEYS, 'x-custom-auth': 'client-key' });
  assert.equal((await send()).headers['x-castellan-upstream'], first.url);
  const [{ url, headers, body }] = first.seen;
  assert.deepEqual(
    [url, headers.authorization, JSON.parse(body)],
    ['/api/v1/chat/completions', 'Bearer remote-key', ask('big')],
  );
  assert.deepEqual(second.seen, []);

  first.reply = (response) => response.writeHead(429).end();
  assert.equal((await send()).headers['x-castellan-upstream'], second.url);
  assert.deepEqual([second.seen[0].url, JSON.parse(second.seen[0].body).model], [CHAT, 'down']);
  assert.doesNotMatch(JSON.stringify(headers), /client-key|local-key/);
  assert.doesNotMatch(JSON.stringify(second.seen[0].headers), /-key/);

  second.reply = (response) => response.writeHead(500).end();
  const refused = await send();
  assert.equal(refused.status, 503);
  assert.match(refused.body.error.message, /ECONNREFUSED.*UNSET_KEY is not set.*status 429.*status 500/);
});

test("a prompt goes no further after a service's error, a redirect, a begun answer, or under /upstream", async () => {
  local.reply = (response) => response.writeHead(500).end('its own error');
  assert.equal((await gateway.chat('local')).text, 'its own error');
  assert.equal((await gateway.post('/upstream/down/v1/chat/completions', ask('down'))).status, 503);
  assert.deepEqual(first.seen, []);
  first.reply = (response) => response.writeHead(307, { location: second.url }).end();
  assert.equal((await gateway.chat('down')).status, 307);
  first.reply = (response) => response.write('half', () => response.destroy());
  await assert.rejects(gateway.chat('down'), { code: 'ECONNRESET' });
  assert.deepEqual(second.seen, []);
});

test('a change of config applies at once, a bad one is ignored, and a url that leads back is no loop', async () => {
  const services = { ...config.services, loop: external(box, gateway.url, { models: ['loop'] }) };
  writeConfig(box, { ...config, services });
  await until('the new model', () => gateway.openai.models.retrieve('loop'));
  assert.equal((await gateway.chat('loop')).body.error.code, 'loop');
  box.write('capacity.yaml', `services: [${' '.repeat(5000)}`);
  await until('the complaint', () => /last good config/.test(gateway.child.out + gateway.child.err));
  assert.equal((await gateway.chat('local')).text, 'fine');
});

test('with API keys, every route but /health needs one, no upstream sees it, and it can be revoked', async (t) => {
  const own = sandbox(t);
  const api_keys_file = own.write('keys', '# the editor\r\nclient-key\r\n\r\nother-key\n');
  const keyed = await startGateway(own, { ...config, gateway: { api_keys_file } });
  for (const headers of [{}, { authorization: 'Bearer wrong' }, { 'x-api-key': '' }, { 'x-api-key': '# the editor' }]) {
    assert.equal((await keyed.post(CHAT, ask('local'), headers)).status, 401);
    for (const path of ['/v1/models', '/metrics', '/upstream/local/'])
      assert.equal((await keyed.get(path, headers)).status, 401);
  }
  assert.deepEqual(local.seen, []);
  assert.equal((await keyed.get('/health')).status, 200);
  assert.equal((await keyed.chat('local')).text, 'fine');
  assert.equal((await keyed.post('/v1/messages', ask('local'), { 'x-api-key': 'other-key' })).text, 'fine');
  assert.doesNotMatch(JSON.stringify(local.seen.map(({ headers }) => headers)), /-key/);
  own.write('keys', '');
  await until('the key to be refused', async () => (await keyed.chat('local')).status === 401);
});

test('it refuses to start, and says why, with a bad config, no keys where it needs them, or a busy port', async (t) => {
  const cases = [
    [{ services: { a: { ram_budget_mb: 'lots' } } }, 0, /ram_budget_mb/],
    [{ gateway: { listen: '0.0.0.0' } }, 0, /api_keys_file/],
    [{ gateway: { api_keys_file: 'missing' } }, 0, /cannot read gateway.api_keys_file/],
    [{}, local.port, /in use.*--port/],
  ];
  for (const [bad, port, cause] of cases) {
    const own = sandbox(t);
    const args = ['--config', writeConfig(own, bad), '--port', port, '--url', nowhere];
    const { code, err } = await own.castellan(['gateway', ...args]);
    assert.match(err, cause);
    assert.equal(code, 1);
  }
});

test('with --exit-with-parent it ends when its input closes', async (t) => {
  const own = sandbox(t);
  const args = ['--config', writeConfig(own, {}), '--port', 0, '--url', nowhere, '--exit-with-parent', '--json'];
  const child = own.spawn(CASTELLAN, ['gateway', ...args]);
  await until('it to listen', () => child.out.includes('"url"'));
  child.stdin.end();
  assert.equal(await child.exited, 0);
});
