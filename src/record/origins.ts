/** The one table of who started each timer, socket, server, child and worker: at which line, when, and in which test. */
import { type CallSite, captureSite, isLibraryFile, programFrames, type Stack } from '../core/call-site.js';
import { now } from '../core/clock.js';
import { currentEntry, currentOwner } from '../core/entries.js';
import type { AnyFunction } from '../core/patch.js';
import { timeServed, TokenBucket } from '../core/site-budget.js';
import { packageNameOf } from '../core/stack.js';
import { tracing } from '../core/tracing.js';
import { executorOn } from './promise-sites.js';
import type { Origin } from './records.js';
import { privateField } from './stamps.js';

/** `fetch` is some twenty frames above its socket. */
export const DEEP = 40;
const MAX_STARTED = 4;

export const origins = privateField<Origin>();
/** The packages that have adapters. What they do for the user is seen without their timers and sockets. */
export const coveredLibraries = new Set<string | undefined>();

/** A stack this deep costs about 50 µs. Past the burst, a program that does little but set timers pays about 5%. */
const forLines = new TokenBucket(20_000, 1);
/** A thousandth of a core. */
const forService = new TokenBucket(256, 0.02);

export function noteCovered(library: string): void {
  coveredLibraries.add(library);
}

/** For what a program may start thousands of times a second. `above` is the function that it called. */
export function siteWithinBudget(above: AnyFunction, depth = DEEP): CallSite | undefined {
  if (tracing.lines) return forLines.take(timeServed()) ? captureSite(DEEP, above) : undefined;
  return forService.takeUnlessCrowded(timeServed()) ? captureSite(depth, above) : undefined;
}

/** Of something that the running code is starting at `site`. It counts as the user's until its caller says otherwise. */
export function originAt(site: CallSite | undefined): Origin {
  if (site) noteLibraryCall(site);
  return {
    site,
    calledAt: site && latestCallBehind(site),
    since: now(),
    entry: currentEntry(),
    owner: currentOwner(),
    whose: 'user',
    isCausedByUser: true,
  };
}

/** If a promise's executor is starting `subject`, that is what the promise waits for. */
export function noteOrigin(subject: object, site: CallSite | undefined): Origin {
  const origin = originAt(site);
  origins.set(subject, origin);
  const made = site && executorOn(site)?.made;
  if (made && (made.started ??= []).length < MAX_STARTED) made.started.push({ subject: new WeakRef(subject), origin });
  return origin;
}

/** By package. A library often opens its socket some ticks after it was called, when the user's line has left the stack. */
const latestCalls = new Map<string, Stack>();
const packagesAt = new WeakMap<CallSite, string[]>();

/** `library` is the one that was called, for a site that was captured above its frames. */
export function noteLibraryCall(site: CallSite, library?: string): void {
  if (!hasUsersFrame(site)) return;
  for (const name of packagesOf(site)) latestCalls.set(name, site.frames);
  if (library) latestCalls.set(library, site.frames);
}

/** For a site with none of the user's frames: the user's latest call into a package that is on it. */
function latestCallBehind(site: CallSite): Stack | undefined {
  if (hasUsersFrame(site)) return undefined;
  const name = packagesOf(site).findLast((each) => latestCalls.has(each));
  return name === undefined ? undefined : latestCalls.get(name);
}

function hasUsersFrame({ frames: [first] }: CallSite): boolean {
  return first !== undefined && !isLibraryFile(first.file);
}

/** Those inside the user's innermost frame. */
function packagesOf(site: CallSite): string[] {
  if (!packagesAt.has(site)) {
    const frames = programFrames(site);
    const users = frames.findIndex(({ file }) => !isLibraryFile(file));
    const names = frames.slice(0, users < 0 ? undefined : users).flatMap(({ file }) => packageNameOf(file) ?? []);
    packagesAt.set(site, [...new Set(names)]);
  }
  return packagesAt.get(site)!;
}
