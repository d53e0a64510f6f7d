import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { render } from '../../dist/report/render/index.js';
import { renderPending } from '../../dist/report/render/pending.js';
import { scratchFolder } from '../support/app.js';
import { at, CWD, pending, report } from './samples.js';

const folder = scratchFolder('source');

test('an entry has its count, age, stack, origin, facts and hint', () => {
  const idle = pending({ type: 'handle', label: 'a server', count: 1, stack: [at(30)], idle: true });
  expect(renderPending([pending(), idle], { cwd: CWD }).split('\n')).toEqual([
    '  Awaiting  20 × an event, "warm" (for up to 41s)',
    '                   at src/orders.js:12:5 in priceOf',
    '                 from src/orders.js:16:5',
    '              made at src/orders.js:7:5 in whenWarm',
    '            The child has exited.',
    '            Check the state first.',
    '',
    '  Open      a server at src/orders.js:30:5',
  ]);
});

test('hundreds of entries fit one screen, and the rest are counted', () => {
  const entries = Array.from({ length: 200 }, (_, line) => pending({ count: 1, stack: [at(line)] }));
  const lines = renderPending(entries, { cwd: CWD, columns: 100 }).split('\n');
  const shown = lines.filter((line) => line.includes('Awaiting')).length;
  expect(lines.length).toBeLessThanOrEqual(50);
  expect(lines.at(-1)).toContain(`and ${200 - shown} more`);
});

test('source is quoted as text, only on a terminal and in HTML, and only from scripts', async () => {
  const entryIn = (name, text) => {
    writeFileSync(join(folder, name), `\n\t${text}\n`);
    return pending({ stack: [{ file: join(folder, name), line: 2, column: 1 }] });
  };
  const saved = { ...report(), pending: [entryIn('a.js', 'await x("<b>\x1b[2J");'), entryIn('.env', 'KEY=private')] };
  const [terminal, html, piped, json] = await Promise.all([
    render(saved, 'text', { source: true }),
    ...['html', 'text', 'json'].map((format) => render(saved, format)),
  ]);
  expect(terminal).toContain(String.raw`│ await x("<b>\u001b[2J");`);
  expect(html).toContain(String.raw`await x(&quot;&lt;b&gt;\u001b[2J&quot;);`);
  expect(piped + json).not.toContain('await x');
  expect(terminal + html).not.toContain('private');
});
