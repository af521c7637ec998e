import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { describe, test } from 'node:test';
import { startController } from '../../support/daemons.js';
import { idleService } from '../../support/idle-service.js';
import { freePort, sandbox } from '../../support/sandbox.js';

async function slowLoad(t) {
  const box = sandbox(t);
  const readiness = { type: 'command', command: `test -e ${box.path('ready')}` };
  const controller = await startController(box, { services: { slow: idleService(box, 'slow', { readiness }) } });
  const load = controller.cli('load', 'slow');
  await controller.untilState('slow', 'loading');
  return { box, controller, load };
}

describe('a client whose controller is in trouble', { concurrency: true }, () => {
  test('says that none is running, and how to start one', async (t) => {
    const url = `http://127.0.0.1:${await freePort()}`;
    const box = sandbox(t);
    for (const args of [['status'], ['load', 'x'], ['events', '-f'], ['top']]) {
      const { code, err } = await box.castellan([...args, '--url', url]);
      assert.equal(code, 1);
      assert.match(err, new RegExp(`no controller is running at ${url}.*\\nTry: castellan up`));
    }
  });

  test('names a bad address, and another program on the port', async (t) => {
    const box = sandbox(t);
    const stranger = createServer((_request, response) => response.end('{"status":"ok"}')).listen(0, '127.0.0.1');
    t.after(() => stranger.close());
    await once(stranger, 'listening');
    const { code, err } = await box.castellan(['release', 'x', '--url', `127.0.0.1:${stranger.address().port}`]);
    assert.equal(code, 1);
    assert.match(err, /is no Castellan controller/);
    assert.match((await box.castellan(['status', '--url', 'ftp://'])).err, /is no address like/);
  });

  test('gives up on a frozen one, even in the middle of a load', async (t) => {
    const { controller, load } = await slowLoad(t);
    controller.child.kill('SIGSTOP');
    for (const { code, err } of await Promise.all([load, controller.cli('status')])) {
      assert.equal(code, 1);
      assert.match(err, /did not answer in 10 s.*\n.*stopped/);
    }
  });

  test('exits 1 when it dies in the middle of a load', async (t) => {
    const { controller, load } = await slowLoad(t);
    controller.child.kill('SIGKILL');
    const { code, err } = await load;
    assert.equal(code, 1);
    assert.match(err, /lost the connection/);
  });
});
