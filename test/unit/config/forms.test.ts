import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { test } from 'node:test';
import fc from 'fast-check';
import { formatProblem, loadConfig } from '../../../controller/config/load.js';
import { errorsOf, MACHINE, parse, serviceOf, valid, warningsOf, withService } from '../../support/config.js';
import { sandbox } from '../../support/sandbox.js';

const CLEAN = `# the café's machine
services:
  coder:
    ram_budget_mb: 14336
    evictable: true
    idle_timeout_s: 600
    cmd: |
      cd models
      serve
`;
const service = (lines) => `services:\n  a:\n    cmd: serve\n    ram_budget_mb: 1\n    ${lines}\n`;
const budget = (text) => `services:\n  a:\n    cmd: serve\n    ram_budget_mb: ${text}\n`;

test('every encoding and line end gives the same config', (t) => {
  const box = sandbox(t);
  const files = {
    bom: Buffer.from(`\ufeff${CLEAN}`),
    utf16le: Buffer.from(`\ufeff${CLEAN}`, 'utf16le'),
    utf16be: Buffer.from(`\ufeff${CLEAN}`, 'utf16le').swap16(),
    'utf16 with no mark': Buffer.from(CLEAN, 'utf16le'),
    crlf: CLEAN.replaceAll('\n', '\r\n'),
    cr: CLEAN.replaceAll('\n', '\r'),
    'latin1 in a comment': Buffer.from(CLEAN, 'latin1'),
    markers: `%YAML 1.1\n---\n${CLEAN}...\n`,
  };
  for (const [name, content] of Object.entries(files))
    assert.deepEqual(loadConfig(box.write(name, content), MACHINE).config, valid(CLEAN), name);
});

test('a code page in a value, UTF-32, a pipe, a folder and a missing file each name the cause', (t) => {
  const box = sandbox(t);
  const why = (file) => formatProblem(loadConfig(file, MACHINE).errors[0]);
  execFileSync('mkfifo', [box.path('pipe')]);
  assert.match(why(box.write('a', Buffer.from(service('log_file: café'), 'latin1'))), /a:5: .*not valid UTF-8/);
  assert.match(why(box.write('b', Buffer.from([0xff, 0xfe, 0, 0, 0x61, 0, 0, 0]))), /UTF-32/);
  assert.match(why(box.path('pipe')), /no regular file/);
  assert.match(why(box.dir), /a folder/);
  assert.match(why(box.path('absent')), /no such file/);
});

test('sizes, durations and flags are read as people write them', () => {
  for (const form of ['14336', '"14336"', '14_336', '14 336', '14GB', '14 GiB', '14g', '14Gi', '14336 MB', '1.4336e4'])
    assert.equal(valid(budget(form)).services.a.ram_budget_mb, 14336, form);
  assert.equal(valid(budget('0100')).services.a.ram_budget_mb, 100);
  assert.equal(valid(budget('13.5GB')).services.a.ram_budget_mb, 13824);
  for (const form of ['5400', '90m', '90 min', '1.5h', '1h30m', '1h 30m', '5400s', '5400000ms', '90 Minutes'])
    assert.equal(valid(service(`idle_timeout_s: ${form}`)).services.a.idle_timeout_s, 5400, form);
  for (const [form, value] of Object.entries({ yes: true, ON: true, '"True"': true, No: false, off: false }))
    assert.equal(valid(service(`keep_alive: ${form}`)).services.a.keep_alive, value, form);
});

test('an ambiguous or impossible number is refused, never guessed', () => {
  for (const form of ['14,000', '14.000', '14.336', '1,5GB']) assert.match(errorsOf(budget(form)), /:4: .*ambiguous/);
  for (const form of ['lots', '.inf', '0x10', '14 GBs', '1e999']) assert.match(errorsOf(budget(form)), /not a size/);
  assert.match(errorsOf(budget('-1')), /out of range/);
  assert.match(errorsOf('services: {a: {cmd: x, ram_budget_mb: 14,000}}'), /a comma has split a number/);
  for (const form of ['10 months', '1:30', '5m3'])
    assert.match(errorsOf(service(`load_timeout_s: ${form}`)), /duration/);
});

test('text that looks like a number or a flag stays as written', () => {
  const { a } = valid(service('models: [3.10, 007, no]\n    env: {A: 010, B: true, C: }')).services;
  assert.deepEqual(a.models, ['3.10', '007', 'no']);
  assert.deepEqual(a.env, { A: '010', B: 'true', C: '' });
});

test('letter case, dashes, empty sections and a list of one make no difference', () => {
  const written = `Hosts:\npressure:\nhogs:\nCritical_Processes: qemu\nSERVICES:
  Coder: {RAM-Budget-MB: 5, processPattern: X, On_Pressure: Pause, band: IDLE, busy: , env: {Path: x}}`;
  const Coder = { ram_budget_mb: 5, process_pattern: 'X', on_pressure: 'pause', band: 0, env: { Path: 'x' } };
  assert.deepEqual(valid(written), valid({ critical_processes: ['qemu'], services: { Coder } }));
  assert.equal(warningsOf(written), '');
});

test('anchors and merge keys work, and an error points at the line that holds the value', () => {
  const text = (size) => `base: &base\n  ram_budget_mb: ${size}\n  priority: 1\nx-more: &more {priority: 2, swap: yes}
services:\n  a: &a {<<: [*base, *more], cmd: x}\n  b: {priority: 3, <<: *a}\n  c: *a\n`;
  const { a, b, c } = valid(text(7)).services;
  assert.deepEqual([a.priority, b.priority, c.priority, b.ram_budget_mb, b.swap], [1, 3, 1, 7, true]);
  assert.equal(warningsOf(text(7)), '');
  assert.match(errorsOf(text('big')), /capacity.yaml:2: services.b.ram_budget_mb/);
});

test('paths have ~ expanded and start from the folder of the file', () => {
  assert.equal(serviceOf({ log_file: '~/My Logs/a.log' }).log_file, '/home/me/My Logs/a.log');
  assert.deepEqual(serviceOf({ tls: { ca: 'ca.pem' } }).tls, { ca: '/etc/c/ca.pem' });
  const config = valid({ api: { token_file: '../t' }, notify: [{ file: '~/a' }], docker_socket: 'unix:///d.sock' });
  assert.deepEqual(
    [config.api.token_file, config.notify[0].file, config.docker_socket],
    ['/etc/t', '/home/me/a', '/d.sock'],
  );
});

test('an error has file, line, key and suggestion, and all errors come at once', () => {
  const { errors } = parse('services:\n  a:\n    cmd: x\n    on_pressure: puase\n');
  assert.deepEqual(
    errors.map(({ file, line, key, suggestion }) => [file, line, key, suggestion]),
    [
      ['/etc/c/capacity.yaml', 2, 'services.a.ram_budget_mb', 'Add "ram_budget_mb:" with a value.'],
      ['/etc/c/capacity.yaml', 4, 'services.a.on_pressure', 'Did you mean "pause"?'],
    ],
  );
});

test('an unknown key is a warning with the nearest name, at any depth', () => {
  assert.match(warningsOf(service('evictible: true')), /:5: services.a.evictible: unknown key.*mean "evictable"/);
  assert.match(warningsOf(service('idle_timeout: 5')), /mean "idle_timeout_s"/);
  assert.match(warningsOf('notify:\n  - {desktop: true, minlevl: info}'), /notify\[0\].minlevl.*mean "min_level"/);
  assert.match(warningsOf('constructor: 1\n__proto__: {a: 1}'), /"constructor".*\n.*"__proto__"/);
});

test('a key with no value is a warning, since it may be a forgotten token', () => {
  assert.match(warningsOf('api:\n  token_file:\n'), /:2: api.token_file: it has no value/);
});

test('the usual slips of YAML name their line and their fix', () => {
  const slips = [
    ['services:\n\ta: 1', /:2: .*Indent with spaces/],
    [service('process_pattern: "a\\.b"'), /:5: .*single quotes/],
    [service('process_pattern: "\\bword"'), /:5: .*backspace/],
    [service('process_pattern: *.gguf'), /:5: .*starts with \*/],
    [service('loaded_check_cmd: !pgrep x'), /:5: .*as a tag/],
    [service('process_pattern: a(b'), /:5: .*not a valid regular expression/],
    [service('process_pattern: ‘a’'), /:5: .*curly quote/],
    [service('RAM_budget_mb: 2'), /:5: duplicate key "ram_budget_mb", first on line 4/],
    [service('busy: {window_s:5}'), /:5: .*space after the colon/],
    [service('\u00a0priority: 2'), /:5: .*no-break/],
    [service('process_pattern: a\u00a0b'), /:5: .*no-break/],
    ['```yaml\nversion: 1\n```', /:1: a Markdown code fence/],
    ['version: 1\n---\nversion: 1', /:2: .*several documents/],
    ['services:\n  - name: a', /:1: services: expected a map/],
    ['just words', /:1: expected a map/],
    ['version: 2', /upgrade Castellan/],
  ];
  for (const [text, expected] of slips) assert.match(errorsOf(text), expected);
});

test('a message shows neither a secret nor a raw control character', () => {
  assert.doesNotMatch(errorsOf({ notify: [{ webhook: 'hooks.example/SECRET' }] }), /SECRET/);
  assert.doesNotMatch(errorsOf({ advisor: { url: 'https://a/v1', api_key_env: 'sk-SECRET' } }), /SECRET/);
  assert.ok(!warningsOf({ '\u001b[2J': 1 }).includes('\u001b'));
});

test('each limit refuses by name', () => {
  const many = (count, item) => Array.from({ length: count }, (_, index) => item(index));
  const merges = many(30, (n) => `x-${n + 1}: &m${n + 1} {<<: [*m${n}, *m${n}]}`).join('\n');
  assert.match(errorsOf(`#${' '.repeat(1 << 20)}`), /limit of 1 MB/);
  assert.match(errorsOf(`x-a: &a 1\nx-b: [${many(2001, () => '*a')}]`), /limit of 2000 aliases/);
  assert.match(errorsOf(`x-0: &m0 {a: 1}\n${merges}\napi: *m30`), /limit of 100000 values/);
  assert.match(errorsOf(`x-a: ${'['.repeat(5000)}${']'.repeat(5000)}`), /limit of 32 levels/);
  assert.match(errorsOf(`x-a: [${'1,'.repeat(400_000)}]`), /limit of 60000 words/);
  assert.match(
    errorsOf(`x-a: &a ${'a'.repeat(60_000)}\nhogs: [${many(99, () => '{user: *a}')}]`),
    /4000000 characters/,
  );
  assert.match(errorsOf('api: &a {<<: *a}'), /inside its own anchor/);
  assert.match(errorsOf(`services: {${many(1001, (n) => `s${n}: {cmd: x, ram_budget_mb: 1}`)}}`), /limit of 1000/);
  assert.match(errorsOf({ critical_processes: many(1001, String) }), /limit of 1000 items/);
  assert.match(errorsOf(withService({ process_pattern: 'a'.repeat(2001) })), /limit of 2000 characters/);
});

test('only a file with no content is flagged empty', () => {
  for (const text of ['', '\n', '\ufeff', '# soon\n', '---\n']) assert.equal(parse(text).empty, true, text);
  for (const text of ['{}', 'services:', 'version: 1']) assert.equal(parse(text).empty, false, text);
  assert.equal(loadConfig(undefined, MACHINE).empty, false);
});

test('no damage to a file makes the loader throw', () => {
  const text = `${CLEAN}    liveness: {type: http, url: 'http://h:\${PORT}'}\n    ollama: &o {model: m}\nhogs: [*o]\n`;
  const piece = fc.constantFrom(...'{}[]:,-?*&!|>#\'"%\n\t ~', '<<: ', 'null', '*o', '${PORT}', '\n  ', '- ');
  const edits = fc.array(fc.tuple(fc.nat(text.length), fc.nat(12), piece), { minLength: 1, maxLength: 3 });
  const holds = fc.property(edits, (list) => {
    const result = parse(list.reduce((now, [at, cut, put]) => now.slice(0, at) + put + now.slice(at + cut), text));
    return result.ok || result.errors.every((error) => error.line >= 1 && error.suggestion);
  });
  fc.assert(holds, { seed: 1, numRuns: Number(process.env.RUNS ?? 500) });
});
