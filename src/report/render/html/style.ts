import { TONES } from '../picture.js';
import { markup } from './markup.js';
import { FONT_SIZE } from './svg.js';

export const STYLE = markup`
:root {
  color-scheme: light dark;
  --page: #fff; --pane: #fafbfc; --ink: #1b2129; --faint: #59636e; --rule: #d8dee4; --link: #0b5cad; --good: #1a7f37;
  --blamed-fill: ${TONES.blamed.fill}; --blamed: ${TONES.blamed.stroke};
  --stuck-fill: ${TONES.stuck.fill}; --stuck: ${TONES.stuck.stroke};
  --live-fill: ${TONES.live.fill}; --live: ${TONES.live.stroke};
  --mono: ui-monospace, Menlo, Consolas, "DejaVu Sans Mono", monospace;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #14181d; --pane: #0f1216; --ink: #e4e9ef; --faint: #a0abb7; --rule: #333c46; --link: #79b8ff; --good: #56d364;
    --blamed-fill: #47201d; --blamed: #ff7b72; --stuck-fill: #372d14; --stuck: #d9a52e; --live-fill: #20262d;
  }
}
* { box-sizing: border-box; }
body { margin: 0; background: var(--page); color: var(--ink); font: 14px/1.45 system-ui, sans-serif; overflow-wrap: anywhere; }
h1, h2, h3, p, ol, dl, dd { margin: 0; padding: 0; }
h1 { display: inline; font-size: 16px; }
h2 { display: inline; font-size: 15px; }
a { color: var(--link); }
header { grid-column: 1 / -1; padding: 10px 20px; border-bottom: 1px solid var(--rule); }
.faint { color: var(--faint); }

.confirmed { --tone: var(--blamed); }
.suspected { --tone: var(--stuck); }
.cleared { --tone: var(--good); }
.finding, .remark { padding: 14px 20px; border-bottom: 1px solid var(--rule); }
.finding { box-shadow: inset 4px 0 var(--tone); }
summary { cursor: pointer; }
.verdict { color: var(--tone); }
dl { display: grid; grid-template-columns: max-content minmax(0, 1fr); gap: 10px 12px; margin: 14px 0; }
dt { font-weight: 600; }
dd > * + * { margin-top: 6px; }
.fix { color: var(--good); }
.place { display: grid; grid-template-columns: max-content minmax(0, 1fr); gap: 0 8px; margin-top: 2px; }
.place > .faint { min-width: 96px; text-align: right; font-size: 13px; }
.stack { list-style: none; font: 12.5px/1.5 var(--mono); }
.stack code { font: inherit; color: var(--link); user-select: all; }
.stack li > .faint { display: inline-block; white-space: pre-wrap; }
.key li:first-child code { font-weight: 700; background: var(--blamed-fill); color: var(--ink); padding: 1px 3px; margin: 0 -3px; }
.stack code.source, .key li:first-child code.source { display: block; margin: 2px 0; padding: 0 8px; border-left: 2px solid var(--rule); background: none; color: var(--ink); font-weight: 400; }
.pending { --tone: var(--link); }
.pending .key li:first-child code { background: none; }
.hint { color: var(--good); }
.footnote { font-size: 12px; }

.picture { display: flex; flex-direction: column; min-width: 0; min-height: 0; background: var(--pane); }
.legend { display: flex; flex-wrap: wrap; gap: 4px 14px; padding: 8px 16px; border-bottom: 1px solid var(--rule); font-size: 12.5px; }
.legend i { display: inline-block; width: 16px; height: 10px; margin-right: 5px; border: 1px solid var(--stroke); background: var(--fill); }
.legend .cycle { height: 3px; border: 0; background: var(--blamed); vertical-align: middle; }
.legend label { margin-left: auto; }
.legend input { margin: 0 4px 0 0; vertical-align: middle; }
.legend p { width: 100%; }
.canvas { flex: 1; min-height: 0; overflow: auto; }
svg { display: block; width: 100%; margin: 0 auto; font-family: var(--mono); }
.picture:has(input:checked) svg { min-width: 0 !important; max-height: 100%; }
.blamed { --fill: var(--blamed-fill); --stroke: var(--blamed); }
.stuck { --fill: var(--stuck-fill); --stroke: var(--stuck); }
.live { --fill: var(--live-fill); --stroke: var(--live); }
text { fill: var(--faint); font-size: ${FONT_SIZE.detail}px; text-anchor: middle; dominant-baseline: central; white-space: pre; }
.title { fill: var(--ink); font-size: ${FONT_SIZE.title}px; }
.resource .title, .blamed .title { font-weight: 700; }
.node { outline: none; text-decoration: none; }
.node rect { fill: var(--fill); stroke: var(--stroke); }
.resource rect, .blamed rect { stroke-width: 2; }
.node:hover rect, .node:focus-visible rect { stroke-width: 3; }
.edge path { fill: none; stroke: var(--live); stroke-width: 1.2; marker-end: url(#head); }
.edge text { stroke: var(--pane); stroke-width: 5; paint-order: stroke; }
.cycle path { stroke: var(--blamed); stroke-width: 2.5; marker-end: url(#cycle-head); }
.cycle text { fill: var(--blamed); }
#head { fill: var(--live); }
#cycle-head { fill: var(--blamed); }

aside { display: none; position: sticky; bottom: 0; max-height: 40vh; overflow: auto; padding: 12px 16px; outline: none; background: var(--page); border-top: 2px solid var(--link); }
aside:target { display: block; }
aside h3 { font-size: 14px; }
aside .stack { margin-top: 6px; }
aside .close { float: right; margin-left: 16px; }

@media screen {
  body { display: grid; grid-template: auto fit-content(55%) minmax(0, 1fr) / minmax(0, 1fr); height: 100vh; }
  main { overflow: auto; border: solid var(--rule); border-width: 0 1px 1px 0; }
}
@media screen and (min-width: 1000px) {
  body { grid-template: auto minmax(0, 1fr) / minmax(0, min(46%, 760px)) minmax(0, 1fr); }
}
`;
