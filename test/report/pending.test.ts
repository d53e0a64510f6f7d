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
    '  Idle      1 wait by design: a server',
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

const idleIn = (library, line) =>
  pending({
    type: 'handle',
    label: 'a socket',
    count: 2,
    idle: true,
    stack: [at(line, undefined, `node_modules/${library}/a.js`)],
  });

test("a healthy service's libraries are one line, and are folded away in HTML", async () => {
  const entries = ['ioredis', 'ioredis', 'pg', 'bullmq'].map(idleIn);
  expect(renderPending(entries, { cwd: CWD })).toBe('  Idle      8 waits by design: ioredis; pg; bullmq');
  const html = await render({ ...report(), pending: entries }, 'html');
  expect(html).toMatch(/<details><summary class="faint">8 waits by design/);
});

test('the graph has each await, what it waits for, and the request that waits at it', async () => {
  const awaiting = pending();
  const related = [{ caption: 'waiting at', stack: awaiting.stack }];
  const request = pending({ type: 'request', label: 'GET /prices', stack: [at(3)], related });
  const empty = report({ findings: [], graph: { nodes: [], edges: [] } });
  const dot = await render({ ...empty, pending: [awaiting, request, idleIn('pg', 1)] }, 'dot');
  const labels = Object.fromEntries(
    [...dot.matchAll(/^ {2}(n\d+) \[label="20 × (\S+ \S+)/gm)].map(([, id, label]) => [id, label]),
  );
  expect([...dot.matchAll(/(n\d+) -> (n\d+)/g)].map(([, from, to]) => `${labels[from]} > ${labels[to]}`)).toEqual([
    'await in > an event,',
    `${labels.n2} > await in`,
  ]);
  expect([labels.n2, dot.includes('socket')]).toEqual([expect.stringContaining('GET /prices'), false]);
});
