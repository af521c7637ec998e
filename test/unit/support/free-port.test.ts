import assert from 'node:assert/strict';
import { test } from 'node:test';
import { freePort } from '../../support/sandbox.js';

test('a port that nothing listens on yet is not handed out again', async () => {
  const ports = new Set();
  for (let count = 0; count < 500; count++) ports.add(await freePort());
  assert.equal(ports.size, 500);
});
