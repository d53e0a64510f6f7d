import { captureFrames, siteOf, type Stack } from '../core/call-site.js';
import type { FrameRecord } from './records.js';

const DEPTH = 16;

/** The lines at which the generators of a waiting frame are parked, innermost first. Costs nothing until asked. */
export function parkedAt(frame: FrameRecord): Stack {
  let frames: NodeJS.CallSite[] = [];
  frame.visit(() => (frames = captureFrames(DEPTH)));
  // Below this function are the frames of whoever asked.
  const end = frames.findIndex((raw) => raw.getFunctionName() === parkedAt.name);
  return siteOf(end < 0 ? frames : frames.slice(0, end)).frames;
}
