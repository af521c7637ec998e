// Upstreams over TLS, with a certificate from openssl.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { external, startGateway } from '../support/gateway.js';
import { startStandIn } from '../support/models.js';
import { sandbox } from '../support/sandbox.js';

test("a service's `tls` is used, and no prompt goes to a server that cannot be verified", async (t) => {
  const box = sandbox(t);
  const [cert, key] = [box.path('cert.pem'), box.path('key.pem')];
  const request = 'req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  assert.equal((await box.run('openssl', [...request.split(' '), '-out', cert, '-keyout', key])).code, 0);
  const { url } = await startStandIn(box, ['--tls-cert', cert, '--tls-key', key, '--tls-ca', cert]);
  const gateway = await startGateway(box, {
    services: {
      mutual: external(box, url, { models: ['mutual'], tls: { ca: cert, cert, key } }),
      anonymous: external(box, url, { models: ['anonymous'], tls: { ca: cert } }),
      unverified: external(box, url, { models: ['unverified'], fall_through: [{ url }] }),
    },
  });
  for (const _ of ['new connection', 'kept connection']) assert.equal((await gateway.chat('mutual')).status, 200);
  assert.ok((await gateway.chat('anonymous')).status >= 500);
  assert.match((await gateway.chat('unverified')).body.error.message, /Falling through failed too.*SELF_SIGNED/);
});
