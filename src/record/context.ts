/** How code outside the hooks asks what is running, and sets it aside for a call. */
import { executionAsyncId } from 'node:async_hooks';
import { decide, nextCandidate, topCandidate } from './awaits.js';
import type { Held, PromiseRecord } from './records.js';
import { type Context, running } from './running.js';

/** Brings `running` up to date, before anything reads it. */
export function catchUp(): void {
  decide();
  if (running.inJob || running.depth > 0) return;
  // No hook marks the end of a timer's or a socket's callback.
  const asyncId = executionAsyncId();
  if (asyncId === running.asyncId) return;
  running.asyncId = asyncId;
  running.clear();
}

/** The promise whose executor or async function is probably on the stack. */
export function promiseBeingMade(): PromiseRecord | undefined {
  catchUp();
  return topCandidate();
}

/** The function or handler whose code is most probably running. */
export function currentActor(): PromiseRecord | undefined {
  let candidate = promiseBeingMade();
  while (candidate && (candidate.kind === 'bare' || candidate.settled || candidate.outAt > 0)) {
    candidate = nextCandidate(candidate);
  }
  return candidate ?? running.actor;
}

/** What runs until `leave` is code of its own: its promises and the caller's are not mistaken for each other. */
export function enter(held: Held | undefined, actor: PromiseRecord | undefined, inLibrary = false): Context {
  catchUp();
  const outer: Context = {
    held: running.held,
    actor: running.actor,
    adopter: running.adopter,
    top: running.top,
    lastAwait: running.lastAwait,
    isExact: running.isExact,
    inLibrary: running.inLibrary,
    depth: running.depth++,
  };
  running.held = held;
  running.actor = actor;
  running.adopter = running.top = undefined;
  running.isExact = true;
  running.inLibrary = inLibrary;
  return outer;
}

export function leave(outer: Context): void {
  decide();
  running.held = outer.held;
  running.actor = outer.actor;
  running.adopter = outer.adopter;
  running.top = outer.top;
  running.lastAwait = outer.lastAwait;
  running.isExact = outer.isExact;
  running.inLibrary = outer.inLibrary;
  running.depth = outer.depth;
}
