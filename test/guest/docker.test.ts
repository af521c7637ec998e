// The container sleeper against a real Docker engine, with the controller as an ordinary member of its group.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { stringify } from 'yaml';
import { ROOMY } from '../support/daemons.js';
import { until } from '../support/wait.js';
import { bootGuest, CASTELLAN, needsGuest } from './support/guest.js';

const IDLE_S = 15;
const HELD_MB = 40;

const CREATE = `
systemctl start docker
usermod -aG docker tester
mkdir -p /tmp/image/bin /tmp/image/www
cp --parents -L $(ldd "$(command -v busybox)" 2>/dev/null | grep -o '/[^ ]*') /etc/hostname /tmp/image
cp "$(command -v busybox)" /tmp/image/bin/
echo hello >/tmp/image/www/index.html
tar -C /tmp/image -c . | docker import - tiny
docker create --name web --init -p 127.0.0.1:8080:80 tiny /bin/busybox sh -c \\
  'busybox dd if=/dev/zero of=/dev/shm/held bs=1M count=${HELD_MB}; exec busybox httpd -f -h /www'
docker create --name cruncher --init --network none --cpus 0.2 tiny /bin/busybox sh -c 'while :; do :; done'
`;

test('the sleeper drives a real Docker engine', needsGuest, async (t) => {
  const readiness = { type: 'http', url: 'http://127.0.0.1:8080/' };
  const services = {
    web: { container: 'web', ram_budget_mb: 100, idle_timeout_s: IDLE_S, readiness },
    cruncher: { container: 'cruncher', ram_budget_mb: 50, idle_timeout_s: IDLE_S },
  };
  const guest = await bootGuest(t, { files: { 'capacity.yaml': stringify({ ...ROOMY, services }) } });
  await guest.sh(CREATE);
  await guest.start(`${CASTELLAN} daemon --config /job/capacity.yaml`, { user: 'tester', log: '/tmp/castellan.log' });

  const call = async (method, path) => JSON.parse(await guest.sh(`curl -sS -X ${method} http://127.0.0.1:2189${path}`));
  const inspect = (name, field) => guest.sh(`docker inspect -f '{{.State.${field}}}' ${name}`);
  const idleReleases = async () =>
    (await call('GET', '/events')).events
      .filter(({ event }) => event === 'idle_released')
      .map(({ service }) => service);
  const patiently = (what, condition) =>
    until(what, condition, { timeoutS: 300, everyMs: 3000 }).catch(async (error) => {
      throw new Error(`${error.message}\n${await guest.sh('tail -n 20 /tmp/castellan.log')}`);
    });
  const untilService = (name, condition) =>
    patiently(`${name} to meet ${condition}`, async () =>
      (await call('GET', '/services')).services.find((service) => service.name === name && condition(service)),
    );
  // An emulated engine can miss a check's deadline, and a service that is unknown is not started.
  async function load(path) {
    const answer = await patiently(path, async () =>
      [await call('POST', path)].find(({ error }) => error !== 'unavailable'),
    );
    assert.ok(answer.admitted, answer.message);
  }

  await t.test('a load starts the container, which is measured and known by its pid', async () => {
    await load('/load/cruncher');
    await guest.start("sh -c 'while [ ! -e /tmp/quiet ]; do curl -s http://127.0.0.1:8080/; sleep 3; done'");
    await load('/load/web');
    const web = await untilService('web', ({ footprint_mb }) => footprint_mb >= HELD_MB);
    assert.ok(web.footprint_mb < HELD_MB + 20, `${web.footprint_mb} MB`);
    assert.ok(web.pids.includes(Number(await inspect('web', 'Pid'))));
  });

  await t.test('requests keep one container awake, and CPU use another', async () => {
    await guest.sh(`sleep ${IDLE_S * 2}`);
    assert.deepEqual(await idleReleases(), []);
  });

  await t.test('while the engine is frozen, its containers stay charged and are not taken for idle', async () => {
    await guest.sh(`kill -STOP "$(cat /run/docker.pid)"; sleep ${IDLE_S + 5}`);
    const { used_mb } = await call('GET', '/capacity').finally(() => guest.sh('kill -CONT "$(cat /run/docker.pid)"'));
    assert.equal(used_mb, 150);
    await untilService('web', ({ state }) => state === 'loaded');
    assert.deepEqual(await idleReleases(), []);
  });

  await t.test('once the requests end it is stopped, and it is started again on demand', async () => {
    await guest.sh('touch /tmp/quiet');
    await untilService('web', ({ state }) => state === 'unloaded');
    await patiently('the event', async () => (await idleReleases()).length > 0);
    assert.deepEqual(await idleReleases(), ['web']);
    assert.deepEqual([await inspect('web', 'Running'), await inspect('cruncher', 'Running')], ['false', 'true']);
    await load('/ensure-loaded/web');
    assert.equal(await guest.sh('curl -sS http://127.0.0.1:8080/'), 'hello');
  });
});
