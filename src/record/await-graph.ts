/** Reads the await graph, one edge at a time. Nothing here changes a record, and `reach` in core/graph.ts walks it. */
import type { Stack } from '../core/call-site.js';
import { reach } from '../core/graph.js';
import { isLeftOver } from './awaits.js';
import type { PromiseRecord } from './records.js';

const MAX_FRAMES = 16;

/** The step through which a promise is known, or taken, to be waiting. */
export function stepOf(record: PromiseRecord): PromiseRecord | undefined {
  if (record.parent) return record;
  const { waitsOn: step, rival } = record;
  if (step?.kind === 'await') return ownerOf(step) === record ? step : undefined;
  if (rival?.waitsOn?.rival === record && isLeftOver(record)) return rival.waitsOn;
  return step?.exact ? step : undefined;
}

/** What a promise is waiting for. One that is settled by hand, or by a library's queue, has no inputs. */
export function inputsOf(record: PromiseRecord): PromiseRecord[] {
  const { settled, detail } = record;
  if (settled || detail?.claim) return [];
  if (detail?.inputs) return detail.inputs.flatMap((step) => step.parent ?? []);
  const input = stepOf(record)?.parent;
  return input ? [input] : [];
}

/** For a promise with no inputs: what was subscribed to while it was being made, which may be what resolves it. */
export function likelyInputOf({ waitsOn, rival }: PromiseRecord): PromiseRecord | undefined {
  const input = (waitsOn ?? rival?.waitsOn)?.parent;
  return input?.settled ? undefined : input;
}

/** The promise that a step goes on to settle. `isGuessed` follows a `then` to the `new Promise` that it was made in. */
export function targetOf(step: PromiseRecord, isGuessed = false): PromiseRecord {
  if (step.kind === 'await') return ownerOf(step) ?? step;
  return ((step.exact || isGuessed) && step.owner) || step;
}

/** `record`, and the pending promises that wait for it in turn, through one subscriber each. */
export function dependentsOf(record: PromiseRecord): PromiseRecord[] {
  const next = ({ subscriber }: PromiseRecord): PromiseRecord[] =>
    subscriber?.parent && !targetOf(subscriber, true).settled ? [targetOf(subscriber, true)] : [];
  return [...reach([record], next)];
}

/** The lines at which `record` is awaited, innermost first, as far as they were recorded. */
export function awaitStackOf(record: PromiseRecord): Stack {
  const sites = dependentsOf(record).map(({ subscriber }) =>
    subscriber?.kind === 'await' ? subscriber.site : undefined,
  );
  return sites.flatMap((site) => site?.places?.find(({ whose }) => whose !== 'node')?.frame ?? []).slice(0, MAX_FRAMES);
}

function ownerOf({ owner, rival }: PromiseRecord): PromiseRecord | undefined {
  return rival && isLeftOver(rival) ? rival : owner;
}
