import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { NOW_S, serviceReport, statusReport, troubledOverview } from '../../support/reports.js';

process.env.NO_COLOR = '1';
const { renderExplanation } = await import('../../../controller/cli/render/explain.js');
const { renderStatus } = await import('../../../controller/cli/render/status.js');
const { clip, widthOf } = await import('../../../controller/cli/render/style.js');
const { poolBar } = await import('../../../controller/cli/top/bars.js');
const { memoryChart } = await import('../../../controller/cli/top/chart.js');
const { renderFrame } = await import('../../../controller/cli/top/frame.js');

const CONTROLS = '\x1b[2J\x9b\r\n\u202e';
const calm = (services) => ({ status: statusReport(), services, paused: [], undeclared_mb: 8192, undeclared: [] });
const sample = (agoS, available_mb, level = 'green') => ({ ts: NOW_S - agoS, available_mb, swap_used_mb: 0, level });
const reading = (overview, text = 'x') => ({
  ts: NOW_S,
  overview,
  samples: [sample(60, 9000)],
  events: [{ ts: NOW_S, level: 'warn', event: text, service: text, message: text, remedy: `${text}!` }],
});
const verdict = (target, action, reason) => ({ target, kind: 'service', pids: [1], footprint_mb: 5, action, reason });

test('status puts all that needs a person above the figures', () => {
  const [above, below] = renderStatus(troubledOverview('x'), NOW_S).join('\n').split('\nMemory');
  const labels = above.match(/^[A-Z][A-Z ]+(?= )/gm);
  assert.equal(labels.join(), 'ORANGE,DEGRADED,CONFIG REJECTED,DRY RUN,PAUSED,PROBLEM,FALLBACK,BUDGET');
  assert.match(above, /for 1 min 10 s.*\n.*or in 8 min 50 s/);
  assert.match(below, /coder +paused +15000 MB .* over budget/);
  assert.match(below, /mainx +unknown +unknown/);
});

test('a calm status has no notices', () => {
  assert.deepEqual(renderStatus(calm([serviceReport('coder')]), NOW_S).slice(0, 2), ['GREEN 30000 MB available', '']);
});

test('control characters in any name or message stay text', () => {
  const overview = troubledOverview(CONTROLS);
  const explanation = {
    ...overview.status,
    levels: [{ level: 'red', verdicts: [verdict(CONTROLS, 'kill', CONTROLS)] }],
    admission: { admitted: false, message: CONTROLS, remedy: CONTROLS },
  };
  const scene = { reading: reading(overview, CONTROLS) };
  const size = { columns: 200, rows: 80 };
  const lines = [
    ...renderStatus(overview, NOW_S),
    ...renderExplanation(explanation),
    ...renderFrame(scene, size, NOW_S),
    ...renderFrame({ ...scene, lost: CONTROLS }, size, NOW_S),
  ];
  assert.doesNotMatch(lines.join(''), /[\p{Cc}\u202e]/u);
  assert.match(lines.join(''), /\\x1b\[2J/);
});

test('explain lists once what is spared at every level', () => {
  const main = verdict('main', 'spare', 'immutable');
  const levels = [
    { level: 'yellow', verdicts: [main, verdict('coder', 'spare', 'not yet')] },
    { level: 'red', verdicts: [verdict('coder', 'evict', 'evictable'), main] },
  ];
  const text = renderExplanation({ level: 'red', level_reason: 'low', levels }).join('\n');
  assert.match(text, /At yellow: nothing would be shed\n +spare +coder.*\n\nAt red \(now\)\n +evict +coder.*\n\n/);
  assert.match(text, /At every level\n +spare +main .* immutable$/);
});

test('a frame of top fills any terminal exactly, and never overflows it', () => {
  const sizes = fc.record({ columns: fc.integer({ min: 1, max: 200 }), rows: fc.integer({ min: 1, max: 70 }) });
  const property = fc.property(sizes, fc.nat(40), fc.string({ unit: 'grapheme' }), (size, count, text) => {
    const overview = troubledOverview(text);
    overview.services.push(...Array.from({ length: count }, (_, index) => serviceReport(`模型${index}`)));
    const lines = renderFrame({ reading: reading(overview, text), footer: ['q quit'] }, size, NOW_S);
    assert.equal(lines.length, size.rows);
    for (const line of lines) assert.ok(widthOf(line) <= size.columns, line);
  });
  fc.assert(property, { seed: 1, numRuns: 150 });
});

test('top keeps the chosen service in view, and says how many are not', () => {
  const services = Array.from({ length: 60 }, (_, index) => serviceReport(`s${index}`));
  const scene = { reading: reading(calm(services)), selected: 's47' };
  assert.match(renderFrame(scene, { columns: 80, rows: 24 }, NOW_S).join('\n'), /^> s47 .*\n +and \d+ more/m);
});

test('without its controller top claims no level and no pause, and says how old its figures are', () => {
  const scene = { reading: reading(troubledOverview('x')), lost: 'gone' };
  const text = renderFrame(scene, { columns: 120, rows: 40 }, NOW_S + 12).join('\n');
  assert.match(text, /NO CONTROLLER all below is 12 s old/);
  assert.doesNotMatch(text, /ORANGE|PAUSED/);
});

test("the pool's bar is to scale, and undeclared memory beyond the reserve takes from what is free", () => {
  const overview = calm([serviceReport('a', { footprint_mb: 8192, budget_mb: 16384, charged_mb: 16384 })]);
  overview.status.free_mb = 32768;
  assert.equal(poolBar(overview, 8)[0], '▚═█▒····');
  assert.equal(poolBar({ ...overview, undeclared_mb: 24576 }, 8)[0], '▚▚▚█▒···');
});

test('the chart shows the worst moment of each column, gaps, and what was done', () => {
  const samples = [sample(4000, 10), sample(3000, 800), sample(1000, 100, 'red'), sample(990, 800), sample(5, 400)];
  const events = [{ ts: NOW_S - 10, event: 'killed' }];
  assert.deepEqual(memoryChart({ ts: NOW_S, samples, events }, 11, 1).slice(1), ['800 MB █ ▁▄', '     0 ─·#K']);
});

test('clipping counts wide characters twice and closes colours', () => {
  assert.equal(clip('\x1b[31m模型模型\x1b[39m', 6), '\x1b[31m模型\x1b[39m…');
});
