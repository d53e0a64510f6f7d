import { captureFrames, siteOf, type Stack } from '../core/call-site.js';
import type { FrameRecord, PinOrStreamRecord, TaskRecord } from './records.js';

/** A pinned future or stream member that nobody is polling. */
export interface Undriven {
  frame: FrameRecord;
  pinOrStream: PinOrStreamRecord;
}

export function isTask(frame: FrameRecord): frame is TaskRecord {
  return frame.parent === undefined;
}

/** `frame` and the frames around it, innermost first. An undriven future counts as inside the frame that made it. */
export function ancestryOf(frame: FrameRecord): FrameRecord[] {
  // A pin can be polled from inside one that it made itself, so the path may loop.
  const path = new Set([frame]);
  for (const { parent } of path) {
    const outer = parent?.frame ?? (parent?.keepsChildren ? parent.home : undefined);
    if (outer) path.add(outer);
  }
  return [...path];
}

/** The ancestry of `frame`, and then that of whoever waits for its scope, and so on out, up to about `most` frames. */
export function waitersOf(frame: FrameRecord, most: number): FrameRecord[] {
  const path = new Set(ancestryOf(frame));
  for (const outer of path) {
    const waiter = isTask(outer) && outer.role && path.size < most ? outer.enclosure?.waiter : undefined;
    if (waiter) for (const further of ancestryOf(waiter)) path.add(further);
  }
  return [...path];
}

/** The undriven futures that `frame` is, or is inside, innermost first. With none, a wake gets it polled. */
export function undrivenAround(frame: FrameRecord): Undriven[] {
  if (isTask(frame)) return [];
  return ancestryOf(frame).flatMap((outer) => {
    const { parent } = outer;
    return parent?.keepsChildren && !parent.frame && !outer.isOver ? { frame: outer, pinOrStream: parent } : [];
  });
}

/** The task that polls `frame`, or that last did. */
export function taskOf(frame: FrameRecord): TaskRecord | undefined {
  for (let at: FrameRecord | undefined = frame; at; at = at.parent?.frame) {
    if (isTask(at)) return at;
    if (at.parent?.keepsChildren && !at.parent.frame) return at.parent.lastPolledBy ?? at.parent.owner;
  }
  return undefined;
}

/** The name of the nearest pin, stream member or task that has one. */
export function nameOf(frame: FrameRecord): string | undefined {
  for (const outer of ancestryOf(frame)) {
    const name = isTask(outer) ? outer.name : outer.parent?.keepsChildren ? outer.parent.nameOf(outer) : undefined;
    if (name !== undefined) return name;
  }
  return undefined;
}

/** Whether it has begun, and is ready to go on. */
export function isWoken(frame: FrameRecord): boolean {
  return frame.woken && frame.state === 'waiting';
}

const DEPTH = 16;

/** The lines at which the generators of a waiting frame are parked, innermost first. Costs nothing until asked. */
export function parkedAt(frame: FrameRecord): Stack {
  let frames: NodeJS.CallSite[] = [];
  frame.visit(() => (frames = captureFrames(DEPTH)));
  // Below this function are the frames of whoever asked.
  const end = frames.findIndex((raw) => raw.getFunctionName() === parkedAt.name);
  return siteOf(end < 0 ? frames : frames.slice(0, end)).frames;
}
