import { expect, test } from 'vitest';
import { mergeReports, withPids } from '../../dist/report/merge.js';
import { renderAnnotation } from '../../dist/report/render/annotation.js';
import { render } from '../../dist/report/render/index.js';
import { emptyReport } from '../../dist/report/report.js';
import { at, CWD, pending, report } from './samples.js';

function tree({ script = 'app.js', ...entry } = {}) {
  const processes = [
    { pid: 1, script: '::warning::npm' },
    { pid: 2, parent: 1, script: 'idle' },
    { pid: 3, parent: 1, script, state: 'waiting', lead: true },
  ];
  return {
    ...emptyReport(1),
    summary: 'It timed out.',
    processes,
    pending: [pending({ pid: 3, idle: false, ...entry })],
  };
}

test.each(['text', 'html'])('%s gives the chain down to the process that leads', async (format) => {
  const shown = await render(tree(), format, { cwd: CWD });
  expect(shown).toContain('::warning::npm waits for app.js (pid 3), which is waiting at src/orders.js:12:5.');
  expect(shown).not.toMatch(/^\s*::/m);
});

test('an annotation is one line, whatever the names hold', () => {
  const stack = [at(7, undefined, 'a,b::100%\r\n.js')];
  expect(renderAnnotation(tree({ stack, script: 'x\n::error::y', label: '5%0A' }), CWD)).toMatch(
    /^::error file=a%2Cb%3A%3A100%25%0D%0A\.js,line=7,col=5,title=futurelock::It timed out\.%0A.*%0AAwaiting 5%250A\.$/,
  );
});

test('an annotation names no file outside the workspace', () => {
  expect(renderAnnotation(tree(), '/home/runner')).toMatch(/^::error title=futurelock::/);
});

test('merged reports keep their graphs apart, and say whose each finding is', () => {
  const parts = [1, 2].map((pid) => withPids({ ...report(), pid, dropped: { findings: pid } }));
  const { findings, graph, dropped } = mergeReports(...parts);
  const size = parts[0].graph.nodes.length;
  expect([findings.map(({ pid }) => pid), dropped]).toEqual([[1, 2], { findings: 3 }]);
  expect(new Set(graph.nodes.map(({ id }) => id)).size).toBe(size * 2);
  expect(graph.edges.filter(({ from, to }) => from >= size && to >= size)).toHaveLength(parts[1].graph.edges.length);
});
