import { isTask } from '../../executor/ancestry.js';
import type { FrameRecord, Need, PermitsRecord } from '../../executor/records.js';
import { firstOf, MOST } from './limits.js';
import type { Sample, Scene } from './scene.js';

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
  if (isTask(frame) && frame.ties?.hasSignal) return undefined;
  const need = needOf(frame);
  if (need?.on === 'permits') return need.claim.wanted === 1 ? need.claim.permits : undefined;
  if (need?.on !== 'frames' || !mayFollow || !Array.isArray(need.frames)) return undefined;
  const joined = need.frames[0] as FrameRecord;
  return need.frames.length === 1 && isTask(joined) ? soleWantOf(joined, false) : undefined;
}
