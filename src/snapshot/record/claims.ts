/** The facts of one hold or wait, apart from its edges. Among them is the user's line, which its own stack may lack. */
import { types } from 'node:util';
import {
  type CallSite,
  framesOf,
  isLibraryFile,
  isSameFunction,
  type Place,
  siteOf,
  type Stack,
} from '../../core/call-site.js';
import { warnOnce } from '../../core/faults.js';
import { rawAwaitStacksOf } from '../../inspect/await-stack.js';
import { awaitStackOf } from '../../record/await-graph.js';
import type { Claim, Resource } from '../../record/records.js';
import type { Activity } from '../../record/tracked.js';
import type { NodeId, WaitNode } from '../graph.js';
import type { InnerRequest } from './facts.js';

/** What V8 said of the promises of requests that were made with no hooks on. */
const fromEngine = new WeakMap<Claim, CallSite>();

export function describeWait(claim: Claim, resource: NodeId): WaitNode {
  return {
    type: 'wait',
    resource,
    wants: wantsOf(claim),
    since: claim.since,
    stack: stackOf(claim),
    canEnd: claim.waitCanEnd,
    discardedAt: claim.discardedAt?.frames,
    functions: siteFor(claim)?.places?.flatMap(({ begins }) => begins ?? []),
    traceId: claim.traceId,
  };
}

export function innerRequest(hold: Claim, inner: Claim, node: NodeId): InnerRequest {
  const [call, ...callers] = usersPlaces(hold);
  // A callback that was called at once still has the hold's own call, and its callers, below it.
  const places = usersPlaces(inner);
  const callAt = places.findLastIndex((place) => isSameCall(call, place));
  const own = callAt > 0 ? places.slice(0, callAt) : places;
  return {
    node,
    isRepeat: inner.resource === hold.resource && hold.guard?.holders.some(({ record }) => record === inner.asker),
    isFromCaller: own.some((place) => callers.some((caller) => isSameFunction(caller, place))),
  };
}

/** Whether the stack of `wait` passes through the function that asked for `hold`, other than to make the same request. */
export function isInFunctionOf(hold: Claim, wait: Claim): boolean {
  const [asked] = usersPlaces(hold);
  return usersPlaces(wait).some((place) => isSameFunction(asked, place) && !isSameCall(asked, place));
}

/** A call that has returned shows as the `await` before it, in another column. */
function isSameCall(a: Place | undefined, b: Place | undefined): boolean {
  if (!a || !b || !isSameFunction(a, b) || a.frame.line !== b.frame.line) return false;
  return a.isAsync !== b.isAsync || a.frame.column === b.frame.column;
}

export function activityOf(claim: Claim): Activity {
  try {
    return claim.activity() ?? {};
  } catch (error) {
    warnOnce(`the adapter for ${claim.resource.options.library} failed`, error);
    // What cannot be read is never blamed.
    return { canEnd: true };
  }
}

export function stateOf(resource: Resource): { capacity: number; wayOut: string | undefined } {
  try {
    const { instance } = resource;
    const capacity = resource.capacity();
    if (!(capacity >= 0)) throw new Error(`its capacity is ${capacity}`);
    return { capacity, wayOut: instance && resource.options.wayOut?.(instance) };
  } catch (error) {
    warnOnce(`the adapter for ${resource.options.library ?? resource.options.kind} failed`, error);
    return { capacity: Infinity, wayOut: 'Its state could not be read.' };
  }
}

function usersPlaces(claim: Claim): Place[] {
  return siteFor(claim)?.places?.filter(({ whose }) => whose === 'user') ?? [];
}

function wantsOf({ permits, resource, overtakes }: Claim): WaitNode['wants'] {
  const { firstWants } = resource.options;
  const instance = firstWants && !overtakes && resource.instance;
  return permits !== 'idle' && instance ? Math.max(permits, firstWants(instance) || 0) : permits;
}

/** Where it was asked for. A query builder asks only once it is awaited, and then the line is that `await`. */
export function stackOf(claim: Claim): Stack {
  const own = framesOf(claim.site);
  if (beginsInUsersCode(own)) return own;
  const promise = claim.promise ?? claim.wrapper;
  const awaiting = promise ? awaitStackOf(promise) : framesOf(fromEngine.get(claim));
  const users = awaiting.filter(({ file }) => !isLibraryFile(file));
  return users.length > 0 ? users : own;
}

function siteFor(claim: Claim): CallSite | undefined {
  return fromEngine.get(claim) ?? claim.site;
}

/** For a request that the hook has not followed, once `askForAwaitStacks` has had its answer. */
export function hasAwaitStack(claim: Claim): boolean {
  return framesOf(fromEngine.get(claim)).length > 0;
}

/** Asks V8 who awaits the requests that have no line, or were discarded. The answer is there for the next snapshot. */
export function askForAwaitStacks(claims: Claim[]): void {
  const lacking = claims.filter(
    (claim) => (claim.discardedAt || !beginsInUsersCode(framesOf(claim.site))) && !fromEngine.has(claim),
  );
  const asked = lacking.flatMap((claim) => (types.isPromise(claim.given) && !claim.promise ? claim : []));
  if (asked.length === 0) return;
  rawAwaitStacksOf(asked.map(({ given }) => given as Promise<unknown>)).then(
    (stacks) => stacks.forEach((stack, at) => fromEngine.set(asked[at]!, siteOf(stack))),
    () => {},
  );
}

export function beginsInUsersCode([innermost]: Stack): boolean {
  return innermost !== undefined && !isLibraryFile(innermost.file);
}
