import { pino } from 'pino';
import { expect, test } from 'vitest';
import { announceTo, noticeTo, warnTo } from '../../dist/watchdog/output/log.js';
import { parseReport } from '../../dist/report/read.js';

function linesOf(options, write) {
  const lines = [];
  write(pino(options, { write: (line) => lines.push(line) }));
  return lines;
}

const stackOf = (at) =>
  Array.from({ length: 20 }, (_, depth) => ({
    file: `/app/${'größe/'.repeat(20)}${at}.js`,
    line: depth + 1,
    column: 1,
  }));
const partiesOf = (length) => Array.from({ length }, (_, at) => ({ stack: stackOf(at), count: 3, durationMs: at }));
const findingOf = (parties) => ({
  kind: 'stall',
  confidence: 'suspected',
  fingerprint: '0123456789ab',
  summary: 'Much is stuck.',
  foundAt: new Date(0).toISOString(),
  holders: partiesOf(parties),
  waiters: partiesOf(parties),
  fix: 'Look.',
});
const totalOf = (list) => list.reduce((sum, { count }) => sum + count, 0);

test.for([
  ['named', { name: 'shop' }, (logger) => logger, { name: 'shop', component: 'futurelock' }],
  ['named as a child', {}, (logger) => logger.child({ name: 'shop' }), { name: 'shop', component: 'futurelock' }],
  ['unnamed', {}, (logger) => logger, { name: 'futurelock' }],
])('a logger that is %s gets one name', ([, options, derive, fields]) => {
  const lines = linesOf(options, (logger) => {
    announceTo(derive(logger), { event: 'found', finding: findingOf(1) });
    noticeTo(derive(logger), { summary: 'Waiting.', pending: [] });
    warnTo(derive(logger), 'Careful.');
  });
  expect(lines.map((line) => line.split('"name":').length - 1)).toEqual([1, 1, 1]);
  for (const line of lines) expect(JSON.parse(line)).toMatchObject(fields);
});

test.for([1, 5, 50])('a finding with %i holders fits in 16 kB, and counts them all', (parties) => {
  const [line] = linesOf({}, (logger) => announceTo(logger, { event: 'found', finding: findingOf(parties) }));
  expect(Buffer.byteLength(line)).toBeLessThan(16_000);
  expect(JSON.parse(line).shortened).toBe(parties > 1 || undefined);
  const [{ holders, waiters }] = parseReport(Buffer.from(line), 'the log').findings;
  expect([totalOf(holders), totalOf(waiters), holders[0].stack[0]]).toEqual([parties * 3, parties * 3, stackOf(0)[0]]);
});

test('a long list of what is pending fits too', () => {
  const pending = partiesOf(200).map((party) => ({ ...party, type: 'await', label: 'a timer' }));
  const [line] = linesOf({}, (logger) => noticeTo(logger, { summary: 'Waiting.', pending }));
  expect(Buffer.byteLength(line)).toBeLessThan(16_000);
  expect(totalOf(parseReport(Buffer.from(line), 'the log').pending)).toBe(600);
});
