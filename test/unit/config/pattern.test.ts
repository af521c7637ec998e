import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { compilePattern } from '../../../controller/config/pattern.js';
import { fixture, sandbox } from '../../support/sandbox.js';
import { until } from '../../support/wait.js';

test('exponential and quadratic patterns get a true answer on a 100 KB command line', () => {
  const run = 'a'.repeat(100_000);
  assert.equal(compilePattern('(a+)+$').test(`${run}!`), false);
  assert.equal(compilePattern('(a|aa)*b').test(`${run}b`), true);
  assert.equal(compilePattern('.*a.*a.*--port').test(run), false);
  assert.equal(compilePattern('.*--port 1').test(`${run}\n--port 1`), true);
});

test('a runaway that needs backtracking gives up, and goes on answering for other text', () => {
  const pattern = compilePattern('(?!b)(a+)+$');
  assert.equal(pattern.test(`${'a'.repeat(64)}!`), undefined);
  assert.deepEqual([pattern.test('aaa'), pattern.test('x')], [true, false]);
});

test('time without the processor is no reason to give up', async (t) => {
  const child = sandbox(t).spawn(process.execPath, [fixture('pattern-loop.mjs')]);
  await until('the loop to start', () => child.out.includes('.'));
  for (let stall = 0; stall < 5; stall++) {
    const before = child.out.length;
    child.kill('SIGSTOP');
    // Longer than the budget of one match.
    await sleep(100);
    child.kill('SIGCONT');
    await until('the loop to go on', () => child.out.length > before + 3);
  }
  assert.match(child.out, /^\.+$/);
});

test('every engine agrees with an ordinary regular expression', () => {
  const atom = fc.constantFrom('a', 'b', '.', '\\d', '[^a]', '(a|b1)', '(?:ab)', '(?!b)a', '\\bb', ' ');
  const part = fc.tuple(atom, fc.constantFrom('', '', '*', '+', '?', '{2}', '*?')).map((pair) => pair.join(''));
  const source = fc.tuple(fc.constantFrom('', '^'), fc.array(part, { maxLength: 4 }), fc.constantFrom('', '$'));
  const text = fc.string({ unit: fc.constantFrom(...'ab1 \né'), maxLength: 8 });
  const holds = fc.property(source, text, (parts, line) => {
    const written = parts.flat().join('');
    return compilePattern(written).test(line) === new RegExp(written, 's').test(line);
  });
  fc.assert(holds, { seed: 1, numRuns: 1000 });
});
