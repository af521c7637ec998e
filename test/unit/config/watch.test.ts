import assert from 'node:assert/strict';
import { appendFileSync, existsSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { findConfigFile } from '../../../controller/config/locate.js';
import { watchConfig } from '../../../controller/config/watch.js';
import { sandbox } from '../../support/sandbox.js';

/** Real files under a mock clock. `seen` holds the content at each notice. */
function watching(t, box, file) {
  t.mock.timers.enable({ apis: ['setTimeout'] });
  const seen = [];
  const stop = watchConfig(file, () => seen.push(existsSync(file) ? readFileSync(file, 'utf8') : 'missing'));
  const pass = (seconds) => {
    for (let step = 0; step < seconds * 10; step++) t.mock.timers.tick(100);
  };
  const repoint = (link, target) => {
    symlinkSync(target, box.path('next'));
    renameSync(box.path('next'), link);
  };
  return { seen, pass, stop, repoint };
}

test('a file that is renamed over twice, removed and put back is noticed each time, and only then', (t) => {
  const box = sandbox(t);
  const file = box.write('c.yaml', 'one');
  const { seen, pass, stop } = watching(t, box, file);
  const steps = [
    () => box.write('neighbour', 'x'),
    () => renameSync(box.write('new', 'two'), file),
    () => renameSync(box.write('new', 'six'), file),
    () => rmSync(file),
    () => box.write('c.yaml', 'back'),
    stop,
    () => box.write('c.yaml', 'unseen'),
  ];
  for (const step of steps) {
    step();
    pass(5);
  }
  assert.deepEqual(seen, ['two', 'six', 'missing', 'back']);
});

test('an edited target, a repointed link and a repointed folder are all noticed', (t) => {
  const box = sandbox(t);
  box.write('v1/c.yaml', 'one');
  box.write('v2/c.yaml', 'two');
  symlinkSync('v1', box.path('current'));
  symlinkSync('current/c.yaml', box.path('link'));
  const { seen, pass, repoint } = watching(t, box, box.path('link'));
  box.write('v1/c.yaml', 'edited');
  pass(5);
  repoint(box.path('current'), 'v2');
  pass(5);
  repoint(box.path('link'), box.write('other', 'other'));
  pass(5);
  assert.deepEqual(seen, ['edited', 'two', 'other']);
});

test('a file that is emptied and slowly rewritten is noticed once, when it is whole', (t) => {
  const box = sandbox(t);
  const file = box.write('c.yaml', 'abc');
  const { seen, pass } = watching(t, box, file);
  writeFileSync(file, '');
  for (const piece of 'ABCDEF') {
    pass(1.2);
    appendFileSync(file, piece);
  }
  pass(5);
  assert.deepEqual(seen, ['ABCDEF']);
});

test('a file that stayed empty for long is still not read halfway through its rewriting', (t) => {
  const box = sandbox(t);
  const file = box.write('c.yaml', '');
  const { seen, pass } = watching(t, box, file);
  for (const piece of 'ABC') {
    appendFileSync(file, piece);
    pass(1.4);
  }
  pass(5);
  assert.deepEqual(seen, ['ABC']);
});

test('the config is looked for in three folders, in order', (t) => {
  const box = sandbox(t);
  assert.equal(findConfigFile(box.dir), undefined);
  for (const folder of ['.sanctum', '.sanctum/castellan', '.config/castellan']) {
    const file = box.write(`${folder}/capacity.yaml`, '');
    assert.equal(findConfigFile(box.dir), file);
  }
});
