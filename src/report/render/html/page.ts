/** One file with no script and nothing to fetch, so it works offline and in any viewer. */
import type { Stack } from '../../../core/call-site.js';
import { counted, duration } from '../../../core/quantities.js';
import type { Finding } from '../../../diagnose/finding.js';
import type { Pending } from '../../../diagnose/pending-entry.js';
import type { Report, ReportNode } from '../../report.js';
import { footnote, type Limits, outline } from '../outline.js';
import { idleLine, newHint, pendingCaption, pendingOutline } from '../pending.js';
import {
  blindSpots,
  byUrgency,
  inFunction,
  location,
  nodeTitle,
  origin,
  printable,
  type RenderOptions,
  tally,
  urgencyOf,
  verdictOf,
  workingDirectory,
} from '../phrases.js';
import { type Picture, pictureOf, type Tone, toneOf } from '../picture.js';
import { headlines } from '../processes.js';
import type { Item } from '../sections.js';
import { type SourceReader, sourceReader } from '../source.js';
import { markup, type Markup } from './markup.js';
import { STYLE } from './style.js';
import { drawGraph } from './svg.js';

const LIMITS: Limits = { parties: 20, sites: 50, steps: 100 };
const MAX_NODES = 120;
const MAX_FINDINGS = 200;
const OPEN_FINDINGS = 3;
const MEANINGS: Record<Tone, string> = { blamed: 'the cause', stuck: 'stuck', live: 'can progress' };

interface Files {
  cwd: string;
  sourceOf: SourceReader;
}

export function renderHtml(report: Report, options: RenderOptions): string {
  const cwd = workingDirectory(options);
  const files: Files = { cwd, sourceOf: sourceReader() };
  const findings = byUrgency(report.findings);
  const unlisted = findings.length - MAX_FINDINGS;
  const remarks = [
    ...(findings.length === 0 && !report.pending?.length ? ['No hang was found.'] : []),
    ...(unlisted > 0 ? [`And ${counted(unlisted, 'more finding')}. The text and JSON formats have them all.`] : []),
    ...blindSpots(report),
  ];
  return markup`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>futurelock: ${tally(report)}</title>
<style>${STYLE}</style>
</head>
<body>
<header><h1>${tally(report)}</h1> <span class="faint">${origin(report)}</span></header>
<main>
${headlines(report, cwd).map((line) => markup`<p class="remark">${line}</p>`)}${findings.slice(0, MAX_FINDINGS).map((finding, index) => findingCard(finding, index < OPEN_FINDINGS, files))}${report.pending && pendingCard(report.pending, files)}
${remarks.map((remark) => markup`<p class="remark">${remark}</p>`)}
</main>
<section class="picture">${picturePane(pictureOf(report, MAX_NODES), cwd)}</section>
</body>
</html>`.source;
}

function findingCard(finding: Finding, open: boolean, files: Files): Markup {
  const tone = urgencyOf(finding);
  // A page is seen from its top, as a terminal is from its bottom.
  const fixFirst = outline(finding, LIMITS).sort((a, b) => Number(b.title === 'Fix') - Number(a.title === 'Fix'));
  const sections = fixFirst.map(
    ({
      title,
      items,
    }) => markup`<dt class="${title === 'Fix' && 'fix'}">${title}</dt><dd>${items.map((item) => itemBlock(item, files))}</dd>
`,
  );
  return markup`<details class="finding ${tone}"${open && tone !== 'cleared' && ' open'}>
<summary><h2><span class="verdict">${verdictOf(finding)}</span> ${printable(finding.summary)}</h2></summary>
<dl>${sections}</dl>
<p class="faint footnote">${footnote(finding)}</p>
</details>
`;
}

function pendingCard(entries: readonly Pending[], files: Files): Markup {
  const hints = new Set<string>();
  const idle = entries.filter((entry) => entry.idle);
  const row = (entry: Pending): Markup => {
    const { title, items } = pendingOutline(entry);
    const hint = newHint(entry, hints);
    return markup`<dt class="${entry.idle && 'faint'}">${title}</dt><dd>${items.map((item) => itemBlock(item, files))}${hint && markup`<div class="hint">${hint}</div>`}</dd>
`;
  };
  return markup`<details class="finding pending" open>
<summary><h2><span class="verdict">Pending:</span> ${pendingCaption(entries)}</h2></summary>
<dl>${entries.filter((entry) => !entry.idle).map(row)}</dl>
${idle.length > 0 && markup`<details><summary class="faint">${idleLine(idle)}</summary><dl>${idle.map(row)}</dl></details>`}
</details>
`;
}

function itemBlock({ text, aside, places }: Item, { cwd, sourceOf }: Files): Markup {
  const stacks = places.map(
    ({ caption, stack, key }) =>
      markup`<div class="place${key && ' key'}"><span class="faint">${caption || 'at'}</span>${stackList(stack, cwd, key ? sourceOf(stack[0]!) : undefined)}</div>`,
  );
  return markup`<div>${text}${aside && markup` <span class="faint">(${aside})</span>`}${stacks}</div>`;
}

function stackList(stack: Stack, cwd: string, source?: string): Markup {
  const frames = stack.map(
    (frame, index) =>
      markup`<li><code>${location(frame, cwd)}</code><span class="faint">${inFunction(frame)}</span>${index === 0 && source && markup`<code class="source">${source}</code>`}</li>`,
  );
  return markup`<ol class="stack">${frames}</ol>`;
}

function picturePane(picture: Picture, cwd: string): Markup {
  const { nodes, edges, omitted } = picture;
  if (nodes.length === 0) return markup`<p class="remark faint">No waits were recorded.</p>`;
  const keys = Object.entries(MEANINGS)
    .filter(([tone]) => nodes.some((node) => toneOf(node) === tone))
    .map(([tone, meaning]) => markup`<span><i class="${tone}"></i>${meaning}</span>`);
  // The address names the open panel, and with it the node to mark.
  const selected = nodes.map(({ id }) => `body:has(#node-${id}:target) [href$=node-${id}] rect`).join(',');
  return markup`<style>${selected} { stroke: var(--link); stroke-width: 3; }</style>
<div class="legend">${keys}${edges.some(({ cycle }) => cycle) && markup`<span><i class="cycle"></i>cycle</span>`}
<span class="faint">Select a box for its stack.</span><label><input type="checkbox">Fit</label>${omitted && markup`<p>${omitted}</p>`}</div>
<div class="canvas">${drawGraph(picture, cwd)}</div>
${nodes.map((node) => nodePanel(node, cwd))}`;
}

function nodePanel(node: ReportNode, cwd: string): Markup {
  const age = node.durationMs ? `, for ${duration(node.durationMs)}` : '';
  return markup`<aside id="node-${node.id}" tabindex="-1"><a class="close" href="#closed">Close</a>
<h3>${nodeTitle(node)} <span class="faint">(${MEANINGS[toneOf(node)]}${age})</span></h3>
${node.stack?.length ? stackList(node.stack, cwd) : markup`<p class="faint">${(node.count ?? 1) > 1 ? 'They share no recorded stack.' : 'No stack was recorded.'}</p>`}</aside>
`;
}
