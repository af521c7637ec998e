import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { findModel, withModel } from '../../../controller/gateway/request/model-field.js';

const SEEDED = { seed: 7, numRuns: 300 };
const FORM = 'multipart/form-data; boundary=B';
const rewrite = (body, name, type) => Buffer.concat(withModel(body, findModel(body, type), name));
const refusal = (text, type) => {
  try {
    return `accepted ${findModel(Buffer.from(text), type).name}`;
  } catch (error) {
    return error.reason;
  }
};
const part = (disposition, value) => `--B\r\nContent-Disposition: form-data; ${disposition}\r\n\r\n${value}\r\n`;

test('in any JSON object it finds the model that JSON.parse finds, and a rewrite changes nothing else', () => {
  const key = fc.string().filter((text) => text.toLowerCase() !== 'model');
  const decoy = fc.constantFrom({ model: 'decoy' }, '"model":"decoy"', '\\', ['}', '\\"']);
  const others = fc.dictionary(key, fc.oneof(fc.jsonValue(), decoy), { maxKeys: 4 });
  const name = fc.string({ unit: 'grapheme' });
  const property = fc.property(
    others,
    others,
    name,
    name,
    fc.constantFrom(0, 2, '\t'),
    (before, after, from, to, indent) => {
      const text = (model) => JSON.stringify({ ...before, model, ...after }, null, indent);
      assert.equal(findModel(Buffer.from(text(from))).name, from);
      assert.equal(rewrite(Buffer.from(text(from)), to).toString(), text(to));
    },
  );
  fc.assert(property, SEEDED);
});

test('numbers, escapes, spacing and invalid UTF-8 survive a rewrite', () => {
  const body = (name) =>
    Buffer.from(
      `\xef\xbb\xbf { "seed":12345678901234567890,"t":1.0 ,"s":"\\u00e9\xff","mod\\u0065l" :\n"${name}"}\n`,
      'latin1',
    );
  assert.deepEqual(rewrite(body('a'), 'longer'), body('longer'));
});

test('a body that is cut anywhere is refused', () => {
  const json = '{"a":[1,{"b":"}"}],"model":"m","c":true}';
  for (let length = 0; length < json.length; length++) assert.equal(refusal(json.slice(0, length)), 'invalid_json');
  const form = `${part('name="model"', 'm')}${part('name="file"', 'sound')}--B--`;
  for (let length = 0; length < form.length; length++)
    assert.equal(refusal(form.slice(0, length), FORM), 'invalid_multipart');
});

test('a missing, repeated or misplaced model is refused with its cause', () => {
  const cases = {
    missing_model: ['{}', '{"model":1}', '{"model":null}', '{"a":{"model":"m"}}', '{"Model":"m"}'],
    invalid_model: ['{"model":"a","model":"b"}', '{"model":"a","MODEL":"b"}', `{"model":"${'m'.repeat(5000)}"}`],
    invalid_json: [
      '[]',
      'model=m',
      '{"model":"m",}',
      '{"model":"m"}{"model":"n"}',
      '{"a":,"model":"m"}',
      '{"model":"\\x"}',
    ],
  };
  for (const [reason, bodies] of Object.entries(cases))
    for (const body of bodies) assert.equal(refusal(body), reason, body);
  assert.equal(refusal(`${part('name="model"', 'a').repeat(2)}--B--`, FORM), 'invalid_model');
  assert.equal(refusal(`${part('name="f"; filename="x; name=model"', 'a')}--B--`, FORM), 'missing_model');
  assert.equal(refusal(`${part('name="f"', 'a').repeat(1001)}--B--`, FORM), 'invalid_multipart');
  assert.equal(refusal(`{${'"":0,'.repeat(10_000)}"model":"m"}`), 'invalid_json');
  assert.equal(refusal('x', 'multipart/form-data'), 'invalid_multipart');
});

test('nesting of any depth costs no stack', () => {
  assert.equal(refusal(`{"a":${'['.repeat(1e6)}${']'.repeat(1e6)},"model":"m"}`), 'accepted m');
});

test("a form's model may follow a file of any bytes, which a rewrite keeps", () => {
  const property = fc.property(fc.uint8Array({ maxLength: 200 }), fc.boolean(), (bytes, quoted) => {
    const file = part('name="file"; filename="model"', `${Buffer.from(bytes).toString('latin1')}name="model"\r\n\r\nx`);
    const form = (name) =>
      Buffer.from(`${file}${part(quoted ? 'name="model"' : 'name=model', name)}--B--\r\n`, 'latin1');
    const type = quoted ? 'Multipart/Form-Data; charset=utf-8; boundary="B"' : FORM;
    assert.equal(findModel(form('whisper'), type).name, 'whisper');
    assert.deepEqual(rewrite(form('whisper'), 'large-v3', type), form('large-v3'));
  });
  fc.assert(property, SEEDED);
});
