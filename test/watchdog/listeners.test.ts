import { expect, test } from 'vitest';
import { closeWindows, limitRepeats } from '../../dist/watchdog/output/repeats.js';
import { runProgram } from '../support/program.js';
import { findingLines, fixture } from './support.js';

test("findings reach the app's logger, callback, channel and health flag, unless they are ignored", async () => {
  const { stdout, log } = await runProgram(fixture('listeners.js'));
  const events = ['found leak', 'cleared leak', 'found deadlock'];
  expect(JSON.parse(stdout)).toEqual({ callback: events, channel: events, logger: events, healthy: [true, false] });
  expect(findingLines(log).filter(({ finding }) => finding.kind === 'leak')).toEqual([]);
});

const event = (name, fingerprint = 'a', confidence = 'suspected') => ({
  event: name,
  finding: { fingerprint, confidence },
});
const flapping = Array.from({ length: 100 }, (_, index) => event(index % 2 === 0 ? 'found' : 'cleared'));

test('a finding that comes and goes is limited, and the log arrives at its true state', () => {
  const repeats = new Map();
  expect(limitRepeats(repeats, flapping, 0)).toHaveLength(6);
  expect(closeWindows(repeats, 59_999)).toEqual([]);
  expect(closeWindows(repeats, 60_000)).toEqual([{ ...event('cleared'), suppressed: 93 }]);
});

test('neither a confirmation nor another finding is held back', () => {
  const repeats = new Map();
  limitRepeats(repeats, flapping, 0);
  const news = [event('confirmed', 'a', 'confirmed'), event('found', 'b')];
  expect(limitRepeats(repeats, news, 1)).toEqual([{ ...news[0], suppressed: 94 }, news[1]]);
});

test('the fingerprints that are remembered are bounded', () => {
  const repeats = new Map();
  const events = Array.from({ length: 5000 }, (_, index) => event('found', String(index)));
  const announced = limitRepeats(repeats, events, 0).length;
  expect(repeats.size).toBe(1001);
  expect(announced + closeWindows(repeats, Infinity)[0].suppressed + 1).toBe(5000);
});
