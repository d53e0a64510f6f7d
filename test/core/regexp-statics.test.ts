import fc from 'fast-check';
import { expect, test } from 'vitest';
import { keepingRegExpStatics, matches } from '../../dist/core/regexp-statics.js';

const KEYS = ['input', 'lastMatch', 'leftContext', 'rightContext', 'lastParen', '$1', '$2', '$3', '$9'];
const PATTERNS = [/(a+)(b)?/, /(?<=(.)b)(\n*)(?=.*(c))/s, /()(.)(.)(.)(.)(.)(.)(.)(.)(.)(.)/s, /$/, /(?<=(a)..)/];
const read = () => KEYS.map((key) => RegExp[key]);

test('any match is put back as it was', () => {
  const texts = fc.string({ unit: fc.constantFrom('a', 'b', 'c', '\n', '😀'), maxLength: 30, size: 'max' });
  const property = fc.property(fc.constantFrom(...PATTERNS), texts, (pattern, text) => {
    pattern.test(text);
    const before = read();
    keepingRegExpStatics(() => /(o)(t)(h)/.test('another'));
    expect(read()).toEqual(before);
  });
  fc.assert(property, { seed: 23, numRuns: 500 });
});

test('a match of our own leaves the last one alone', () => {
  /(a)/.test('bab');
  const before = read();
  const results = [matches(/^\s*(begin)\b/i, ' BEGIN'), matches(/^begin/, 'select')];
  expect([results, read()]).toEqual([[true, false], before]);
});
