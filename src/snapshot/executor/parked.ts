import type { Stack } from '../../core/call-site.js';
import { isTask } from '../../executor/ancestry.js';
import { BUILT_IN, type FrameRecord, type Need } from '../../executor/records.js';
import { firstOf, MOST, needOf } from './scene.js';
import { pathOf, Stacks } from './stacks.js';

export interface ParkedFuture {
  stack: Stack;
  name?: string | undefined;
  since?: number;
  on: 'timer' | 'promise' | { kind: string; name?: string | undefined };
}

/** The innermost waits under those of `subjects` that are tasks, and of the clean-up that these have left running. */
export function parkedFutures(subjects: Iterable<object>): ParkedFuture[] {
  const stacks = new Stacks(MOST.crowdStacks);
  const frames = new Set([...subjects].filter((subject) => BUILT_IN in subject && 'steps' in subject) as unknown[]);
  const parked: ParkedFuture[] = [];
  for (const frame of frames as Set<FrameRecord>) {
    if (parked.length === MOST.parked) break;
    const need = needOf(frame);
    const endings = isTask(frame) && !frame.role && !frame.enclosure?.home ? frame.enclosure?.members : undefined;
    for (const below of need?.on === 'frames' ? [need.frames, need.polls, endings] : [endings]) {
      if (frames.size < MOST.walked) for (const next of firstOf(below ?? [], MOST.children).some) frames.add(next);
    }
    if (need && need.on !== 'frames') parked.push({ stack: stacks.of(frame), name: pathOf(frame), ...awaitedIn(need) });
  }
  return parked;
}

function awaitedIn(need: Exclude<Need, { on: 'frames' }>): Omit<ParkedFuture, 'stack' | 'name'> {
  if (need.on === 'timer' || need.on === 'promise') return { on: need.on };
  const [{ kind, name }, since] =
    need.on === 'event' ? [need.subject, need.since] : [need.claim.permits, need.claim.since];
  return { on: { kind, name }, since };
}
