import { expect, test } from 'vitest';
import { dropOldest, FruitlessCaptures, SiteBudget, TokenBucket } from '../../dist/core/site-budget.js';

/** How many requests get their lines in the second that begins at `from`. */
function linesIn(budget, from, perSecond) {
  let lines = 0;
  for (let request = 0; request < perSecond; request++) if (budget.spend(from + (request * 1000) / perSecond)) lines++;
  return lines;
}

function afterAMinuteOf(perSecond) {
  const budget = new SiteBudget();
  for (let second = 0; second < 60; second++) linesIn(budget, second * 1000, perSecond);
  return budget;
}

test.each([
  { perSecond: 40, least: 40, most: 40 },
  { perSecond: 100, least: 40, most: 50 },
  { perSecond: 5000, least: 9, most: 10 },
  { perSecond: 100_000, least: 45, most: 50 },
])('$perSecond requests a second get $least to $most lines', ({ perSecond, least, most }) => {
  const lines = linesIn(afterAMinuteOf(perSecond), 60_000, perSecond);
  expect(lines).toBeGreaterThanOrEqual(least);
  expect(lines).toBeLessThanOrEqual(most);
});

test('every line is captured again about a second after a crowd has gone', () => {
  expect(linesIn(afterAMinuteOf(5000), 61_100, 40)).toBe(40);
});

test('captures stop only for a key that has had many, and none of use', () => {
  const fruitless = new FruitlessCaptures();
  fruitless.note('seldom', false);
  for (let count = 0; count < 1000; count++) {
    fruitless.note('never', false);
    fruitless.note('once', count === 100);
  }
  expect(['seldom', 'never', 'once'].filter((key) => fruitless.has(key))).toEqual(['never']);
});

test('a bucket that is empty saves up for a run', () => {
  const bucket = new TokenBucket(10, 1, 5);
  const taken = (at) => Array.from({ length: 20 }, () => bucket.take(at)).filter(Boolean).length;
  expect([0, 1, 4, 5, 6].map(taken)).toEqual([10, 0, 0, 5, 0]);
});

test('the oldest waits are dropped in batches', () => {
  const waits = new Set([1, 2, 3, 4, 5, 6, 7, 8]);
  expect([dropOldest(waits), ...waits]).toEqual([2, 3, 4, 5, 6, 7, 8]);
});
