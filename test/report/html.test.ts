import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { render } from '../../dist/report/render/index.js';
import { launchBrowser } from '../support/browser.js';
import { at, CWD, finding, HOSTILE, HOSTILE_AS_TEXT, report, reportWithEveryText, SAVED_REPORT } from './samples.js';

const folder = mkdtempSync(join(tmpdir(), 'futurelock-html-'));
let browser, page;
let requests = [];

beforeAll(async () => {
  browser = await launchBrowser();
  page = await browser.newPage({ viewport: { width: 1366, height: 768 }, offline: true });
  page.on('request', (request) => requests.push(request.url()));
}, 600_000);

afterAll(async () => {
  await browser?.close();
  rmSync(folder, { recursive: true });
});

async function open(shown) {
  const file = join(mkdtempSync(join(folder, 'page-')), 'report.html');
  writeFileSync(file, await render(shown, 'html', { cwd: CWD }));
  requests = [];
  await page.goto(pathToFileURL(file).href);
}

const titles = () => page.locator('.node .title').allTextContents();

/** What a reader would call broken: text that spills out of its box or is too small, and boxes that overlap. */
function flaws() {
  return page.$$eval('.node', (nodes) => {
    const boxes = nodes.map((node) => [...node.querySelectorAll('rect')].at(-1).getBoundingClientRect());
    const overlap = (a, b) => a !== b && a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
    return nodes.flatMap((node, index) => {
      const texts = [...node.querySelectorAll('text')].map((text) => text.getBoundingClientRect());
      const isFlawed =
        texts.some(({ width, height }) => width > boxes[index].width || height < 9) ||
        boxes.some((other) => overlap(boxes[index], other));
      return isFlawed ? [node.textContent] : [];
    });
  });
}

test('the page is one file, and shows the finding beside its picture', async () => {
  await open(report());
  expect(requests).toEqual([page.url()]);
  expect(await page.locator('dt').allInnerTexts()).toEqual(['Fix', 'Resource', 'Holder', 'Waiter', 'Cycle']);
  expect(await page.locator('.key li:first-child code').allInnerTexts()).toEqual([
    'src/orders.js:4:5',
    'src/orders.js:18:5',
  ]);
  expect(await titles()).toEqual(['mutex "settings"', 'hold "first"', 'task "main"', 'wait in save']);
  expect(await flaws()).toEqual([]);
});

test('the edges of the cycle stand out from the others', async () => {
  await open(report({ crowd: 1 }));
  const strokes = await page.$$eval('.edge path', (paths) =>
    paths.map((path) => path.ownerDocument.defaultView.getComputedStyle(path).stroke),
  );
  expect(strokes).toEqual([...Array(4).fill('rgb(196, 40, 28)'), ...Array(2).fill('rgb(123, 135, 148)')]);
});

test('each node opens its own stack, by mouse or by keyboard', async () => {
  const shown = report();
  await open(shown);
  const panel = page.locator('aside:visible');
  expect(await panel.count()).toBe(0);
  for (const { id, stack } of shown.graph.nodes) {
    await page.locator('.node').nth(id).click();
    expect(await panel.locator('li').allInnerTexts()).toEqual(
      stack.map((frame) => `src/orders.js:${frame.line}:5 in ${frame.function}`),
    );
  }
  await panel.getByText('Close').click();
  expect(await panel.count()).toBe(0);
  await page.locator('.node.blamed').press('Enter');
  expect(await panel.innerText()).toContain('hold "first" (the cause)');
});

test('10,000 waiters with names of their own fold into a picture that fits the window', async () => {
  await open(report({ crowd: 10_000, vary: (n) => ({ label: `task "request ${n}"` }) }));
  expect((await titles()).slice(4)).toEqual(['10,000 × task "…"', '10,000 × wait in load']);
  const { x, y, width, height } = await page.locator('svg').boundingBox();
  expect(x + width).toBeLessThanOrEqual(1366);
  expect(y + height).toBeLessThanOrEqual(768);
  expect(await flaws()).toEqual([]);
});

test('10,000 waiters on different lines leave a few boxes, the busiest line among them', async () => {
  await open(report({ crowd: 10_000, vary: (n) => ({ stack: [at(100 + Math.min(n, 9000))] }) }));
  expect(await titles()).toEqual(expect.arrayContaining(['1,000 × task', '8,997 × task at other lines']));
  expect(await titles()).toHaveLength(10);
  expect(await flaws()).toEqual([]);
});

test('a graph that does not fold is cut down around its cause, and says so', async () => {
  await open(report({ crowd: 500, vary: (n) => ({ label: `role ${n}` }) }));
  expect(await page.locator('.legend').innerText()).toContain('385 nodes and 385 edges are not drawn');
  expect(await page.locator('.edge.cycle').count()).toBe(4);
  expect(await flaws()).toEqual([]);
});

test('a saved report of three real hangs has each drawn below the last, and every stack', async () => {
  const saved = JSON.parse(readFileSync(SAVED_REPORT, 'utf8'));
  await open(saved);
  expect(await page.locator('.confirmed dl:visible').count()).toBe(3);
  const parts = await page.$$eval('svg > g', (groups) => groups.map((group) => group.getBoundingClientRect().toJSON()));
  expect(parts.map(({ top }, index) => top > (parts[index - 1]?.bottom ?? 0))).toEqual([true, true, true]);
  expect(await page.locator('aside').count()).toBe(await page.locator('.node').count());
  expect(await flaws()).toEqual([]);
});

test('markup in any field stays text', async () => {
  await open(reportWithEveryText(HOSTILE));
  expect(requests).toEqual([page.url()]);
  expect(await page.locator('img, script, [onerror]').count()).toBe(0);
  expect(await page.locator('.fix + dd').innerText()).toBe(HOSTILE_AS_TEXT);
  await page.locator('.node').first().click();
  expect(await page.locator('aside:visible h3').innerText()).toContain(HOSTILE_AS_TEXT);
});

test('a cleared finding starts closed, below one that stands', async () => {
  await open(report({ findings: [finding({ resolvedAt: '2026-01-01T00:01:00.000Z' }), finding({ kind: 'leak' })] }));
  expect(await page.locator('.verdict').allInnerTexts()).toEqual(['leak (confirmed):', 'futurelock (cleared):']);
  expect(await page.locator('dl:visible').count()).toBe(1);
});

test('a healthy process gets a page that says so', async () => {
  await open(report({ findings: [], graph: { nodes: [], edges: [] } }));
  expect(await page.locator('.remark').allInnerTexts()).toEqual(['No hang was found.', 'No waits were recorded.']);
});
