import { instance } from '@viz-js/viz';
import { describe, expect, test } from 'vitest';
import { fold, foldTails, withoutRelays } from '../../dist/report/render/fold.js';
import { render } from '../../dist/report/render/index.js';
import { at, CWD, HOSTILE, HOSTILE_AS_TEXT, report, reportWithEveryText } from './samples.js';
import fc from 'fast-check';

const NAMES = [...HOSTILE_AS_TEXT.match(/.{1,30}/g), 'ends in \\', 'classDef x:1#fff;', '"]; n9 [label="x', '設定 🔒'];
const ENTITIES = { amp: '&', lt: '<', gt: '>', quot: '"' };
const labelled = (label) => report({ graph: { nodes: [{ id: 0, type: 'actor', label }], edges: [] } });

describe('folding', () => {
  const graphs = fc
    .array(
      fc.record({
        type: fc.constantFrom('resource', 'hold', 'wait', 'actor'),
        label: fc.constantFrom('task', 'task "a"', 'task "b"'),
        stack: fc.nat(20).map((line) => [at(line)]),
        count: fc.integer({ min: 1, max: 5 }),
        needs: fc.array(fc.nat(3), { maxLength: 2 }),
      }),
      { minLength: 4, maxLength: 150, size: 'max' },
    )
    .map((nodes) => ({
      nodes: nodes.map((node, id) => ({ ...node, id })),
      edges: nodes.flatMap(({ needs }, from) => needs.map((to) => ({ from, to, type: 'awaits' }))),
    }));

  test('loses no count, joins no resources and leaves no edge loose', () => {
    const total = ({ nodes }) => nodes.reduce((sum, { count }) => sum + count, 0);
    const resources = ({ nodes }) => nodes.filter(({ type }) => type === 'resource');
    const holds = (graph) => {
      const folded = foldTails(fold(graph));
      const ids = new Set(folded.nodes.map(({ id }) => id));
      expect(total(folded)).toBe(total(graph));
      expect(resources(folded)).toEqual(resources(graph));
      expect(folded.edges.filter(({ from, to }) => !ids.has(from) || !ids.has(to))).toEqual([]);
    };
    fc.assert(fc.property(graphs, holds), { seed: 1, numRuns: 50 });
  });

  test('keeps names while there are few', () => {
    const { nodes } = fold(report({ crowd: 2, vary: (n) => ({ label: `task "${n}"` }) }).graph);
    expect(nodes.slice(4).map(({ label, count }) => [label, count])).toEqual([
      ['task "0"', undefined],
      ['wait', 2],
      ['task "1"', undefined],
    ]);
  });

  test('follows a chain that is longer than the call stack', async () => {
    const nodes = Array.from({ length: 20_000 }, (_, id) => ({ id, type: 'actor', label: 'promise', stack: [at(id)] }));
    const edges = nodes.slice(1).map(({ id }) => ({ from: id - 1, to: id, type: 'awaits' }));
    expect(await render(report({ graph: { nodes, edges } }), 'text', { graph: true })).toContain('orders.js:19999:5');
  });
});

describe('an actor with no line and no name', () => {
  const ring = (...changes) => ({
    nodes: changes.map((change, id) => ({ id, type: 'actor', label: 'promise', ...change })),
    edges: changes.map((_, from) => ({ from, to: (from + 1) % changes.length, type: 'awaits', cycle: true })),
  });
  const links = ({ edges }) => edges.map(({ from, to }) => `${from}>${to}`);

  test('is passed over, and its cycle stays closed', () => {
    const graph = withoutRelays(ring({ stack: [at(1)] }, {}, {}, { label: 'task "a"' }, { blamed: true }, {}));
    expect(graph.nodes.map(({ id }) => id)).toEqual([0, 3, 4]);
    expect(links(graph)).toEqual(['0>3', '3>4', '4>0']);
  });

  test('stays if its cycle has nothing else', () => {
    const graph = withoutRelays(ring({}, {}, {}));
    expect(graph.nodes).toHaveLength(1);
    expect(links(graph)).toEqual([`${graph.nodes[0].id}>${graph.nodes[0].id}`]);
  });
});

describe('DOT, as Graphviz reads it', async () => {
  const graphviz = await instance();
  const drawn = async (shown) => graphviz.renderJSON(await render(shown, 'dot', { cwd: CWD }));
  const linesOf = (object) => object._ldraw_.filter(({ op }) => op === 'T').map(({ text }) => text);

  test('has the folded nodes, and a heavier cycle', async () => {
    const { objects, edges } = await drawn(report({ crowd: 100 }));
    expect(objects.map(linesOf)).toContainEqual(['100 × wait in load', 'src/orders.js:30:5 · 99ms']);
    expect(objects).toHaveLength(6);
    expect(edges.filter(({ penwidth }) => penwidth === '2.5')).toHaveLength(4);
  });

  test.each(NAMES)('draws the name %s as it is', async (name) => {
    // Graphviz's JSON doubles backslashes, and its SVG does not.
    const svg = graphviz.renderString(await render(labelled(name), 'dot'), { format: 'svg' });
    const [, ...texts] = [...svg.matchAll(/>([^<]*)<\/text>/g)].map(([, text]) => text);
    const decode = (_, entity) => ENTITIES[entity] ?? String.fromCodePoint(entity.slice(1));
    expect(texts.map((text) => text.replace(/&(#?\w+);/g, decode))).toEqual([name]);
  });

  test('keeps its shape with markup in every field', async () => {
    expect((await drawn(reportWithEveryText(HOSTILE))).edges).toHaveLength(6);
  });

  test('sketches a finding that came from a log, with no graph', async () => {
    const { objects } = await drawn(report({ graph: { nodes: [], edges: [] } }));
    expect(objects.map((object) => linesOf(object)[0])).toEqual([
      'waiter in save',
      'mutex "settings"',
      'holder "first"',
    ]);
  });
});

describe('Mermaid', () => {
  test('marks the cause and the cycle', async () => {
    const chart = await render(report({ crowd: 1 }), 'mermaid', { cwd: CWD });
    expect(chart).toContain('n1("hold #34;first#34;<br>src/orders.js:4:5"):::blamed');
    expect(chart).toContain('n0 ==>|"held by"| n1');
    expect(chart).toContain('n4 -->|"awaits"| n5');
    expect(chart).toContain('linkStyle 0,1,2,3 ');
  });

  test.each(NAMES)('spells the name %s in inert characters', async (name) => {
    const [, label] = /^ {2}n0\("(.*)"\):::live$/m.exec(await render(labelled(name), 'mermaid'));
    expect(label).toMatch(/^([a-z\d ,./-]|#\d+;)*$/i);
    expect(label.replace(/#(\d+);/g, (_, code) => String.fromCodePoint(code))).toBe(name);
  });

  test('stays within what Mermaid will draw, and says what it left out', async () => {
    const vary = (n) => ({ label: `${n} ${'🔒設'.repeat(30)}`, stack: [at(n, 'f', '設'.repeat(60))] });
    const chart = await render(report({ crowd: 1000, vary }), 'mermaid');
    expect(chart.length).toBeLessThan(50_000);
    expect(chart).toMatch(/remark\[".* are not drawn/);
    expect(chart.match(/==>/g)).toHaveLength(4);
  });
});
