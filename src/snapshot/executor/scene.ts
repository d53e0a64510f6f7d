import { take } from '../../core/list.js';
import { isTask } from '../../executor/ancestry.js';
import type { FrameRecord, Need, PermitsRecord } from '../../executor/records.js';
import type { GraphBuilder } from '../builder.js';
import type { NodeId } from '../graph.js';
import type { Stacks } from './stacks.js';

/** A resource and all that it reaches are described without a pause, so each part of that is bounded. */
export const MOST = {
  resources: 100,
  /** For each resource. The others are folded, later, into the crowd. */
  waits: 32,
  /** For each resource. */
  holds: 500,
  /** For each join, stream or set of tasks. */
  children: 250,
  /** How many enclosing scopes are searched for something that could abort a task. */
  scopes: 64,
  /** How many children of one join, stream or set are scanned, to find the few that can stand for the rest. */
  scanned: 150_000,
  /** Futures that are suspected only because they are neglected. */
  suspects: 20,
  /** For the list of what is pending: the waits that it shows, and the frames that are searched for them. */
  parked: 200,
  walked: 10_000,
  coreStacks: 200,
  /** Kept apart for holders at fault, so that a crowd of bystanders cannot use them up. */
  faultStacks: 100,
  crowdStacks: 2000,
};

/** The first `most` items, and whether that is all of them. */
export function firstOf<T>(items: Iterable<T>, most: number): { some: T[]; isAll: boolean } {
  const some = take(items, most + 1);
  return { isAll: some.splice(most).length === 0, some };
}

export interface Sample {
  some: FrameRecord[];
  /** Whether `some` stand for all of the frames. */
  isAll: boolean;
}

/** What the parts of one snapshot share. */
export interface Scene {
  readonly graph: GraphBuilder;
  readonly stacks: Stacks;
  readonly faultStacks: Stacks;
  readonly samples: Map<Iterable<FrameRecord>, Sample>;
  readonly examined: PermitsRecord[];
  /** The slice in which the stacks and samples were remembered. */
  slice: number;
  /** The node for a frame's wait. It leads on to holds, and from them back to frames. */
  waitOf(frame: FrameRecord, need: Need & { on: 'permits' | 'event' }): NodeId;
}

/** Nothing, if the frame is not waiting. */
export function needOf(frame: FrameRecord): Need | undefined {
  return frame.woken ? undefined : frame.leaf?.need();
}

/** Few enough of `frames` to describe, in their order. In a crowd, the last of a run that waits for the same thing stands for the run. */
export function sampleOf(scene: Scene, frames: Iterable<FrameRecord>): Sample {
  let sample = scene.samples.get(frames);
  if (!sample) {
    sample = firstOf(frames, MOST.children);
    if (!sample.isAll) scene.samples.set(frames, (sample = thinOut(frames)));
  }
  return sample;
}

function thinOut(frames: Iterable<FrameRecord>): Sample {
  const kept: FrameRecord[] = [];
  let [scanned, lastWant] = [0, undefined as PermitsRecord | undefined];
  for (const frame of frames) {
    const want = soleWantOf(frame);
    if (want && want === lastWant) kept[kept.length - 1] = frame;
    else kept.push(frame);
    lastWant = want;
    if (kept.length > MOST.children || ++scanned > MOST.scanned) return { some: kept, isAll: false };
  }
  return { some: kept, isAll: true };
}

/** The resource, if one permit of it is all that the frame waits for, itself or through a task that it joins. */
function soleWantOf(frame: FrameRecord, mayFollow = true): PermitsRecord | undefined {
  if (isTask(frame) && frame.extras?.hasSignal) return undefined;
  const need = needOf(frame);
  if (need?.on === 'permits') return need.claim.wanted === 1 ? need.claim.permits : undefined;
  if (need?.on !== 'frames' || !mayFollow || !Array.isArray(need.frames)) return undefined;
  const joined = need.frames[0] as FrameRecord;
  return need.frames.length === 1 && isTask(joined) ? soleWantOf(joined, false) : undefined;
}
