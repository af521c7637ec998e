import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { writeConfig } from '../../support/daemons.js';
import { ROOT, sandbox } from '../../support/sandbox.js';

test('check --json gives the pool and each service with its defaults', async (t) => {
  const box = sandbox(t);
  const file = writeConfig(box, { services: { coder: { ram_budget_mb: '14GB', cmd: 'serve' } } });
  const { code, out } = await box.castellan(['check', '--json', '--capacity-file', file]);
  const { services, ...rest } = JSON.parse(out);
  assert.deepEqual([code, rest], [0, { ok: true, errors: [], warnings: [], pool_mb: 49152 }]);
  const { ram_budget_mb, load_timeout_s, on_pressure, restart_limit } = services.coder;
  assert.deepEqual(
    [ram_budget_mb, load_timeout_s, on_pressure, restart_limit],
    [14336, 300, 'never', { count: 3, window_s: 300 }],
  );
});

test('a bad file exits 1 with its place and a suggestion, in text and in JSON', async (t) => {
  const box = sandbox(t);
  const file = box.write('.sanctum/capacity.yaml', 'services:\n  a:\n    cmd: x\n    ram_budget_mb: lots\n');
  const text = await box.castellan(['check']);
  assert.equal(text.code, 1);
  assert.ok(text.err.includes(`${file}:4: services.a.ram_budget_mb: "lots" is not a size in MB. Write`), text.err);
  const json = await box.castellan(['check', '--json']);
  const { errors, ...rest } = JSON.parse(json.out);
  assert.deepEqual([json.code, errors[0].line, rest], [1, 4, { ok: false, warnings: [], pool_mb: null, services: {} }]);
});

test('a service that can never fit is named, and fails only a strict check', async (t) => {
  const box = sandbox(t);
  const file = writeConfig(box, { services: { giant: { ram_budget_mb: 50000, cmd: 'serve' } } });
  const { code, out, err } = await box.castellan(['check', file]);
  assert.equal(code, 0);
  assert.match(err, /warning: .*giant can never fit/);
  assert.match(out, /a pool of 49152 MB\n {2}giant +50000 MB {2}left alone under pressure\n.*valid, with 1 warning/);
  assert.equal((await box.castellan(['check', file, '--strict'])).code, 1);
});

test('with no config, check says how to get one', async (t) => {
  const { code, err } = await sandbox(t).castellan(['check']);
  assert.equal(code, 0);
  assert.match(err, /no config yet.*castellan init/);
});

test('examples/capacity.schema.json is what check --schema prints', async (t) => {
  const { out } = await sandbox(t).castellan(['check', '--schema']);
  assert.equal(out, readFileSync(join(ROOT, 'examples/capacity.schema.json'), 'utf8'));
});
