/** The user's line for a request, which its own stack may lack. */
import { types } from 'node:util';
import { type CallSite, framesOf, isLibraryFile, siteOf, type Stack } from '../../core/call-site.js';
import { rawAwaitStacksOf } from '../../inspect/await-stack.js';
import { awaitStackOf } from '../../record/await-graph.js';
import type { Claim } from '../../record/records.js';

/** What V8 said of the promises of requests that were made with no hooks on. */
const fromEngine = new WeakMap<Claim, CallSite>();

/** Where it was asked for. A query builder asks only once it is awaited, and then the line is that `await`. */
export function stackOf(claim: Claim): Stack {
  const own = framesOf(claim.site);
  if (isUsers(own)) return own;
  const promise = claim.promise ?? claim.wrapper;
  const awaiting = promise ? awaitStackOf(promise) : framesOf(fromEngine.get(claim));
  const users = awaiting.filter(({ file }) => !isLibraryFile(file));
  return users.length > 0 ? users : own;
}

export function siteFor(claim: Claim): CallSite | undefined {
  return fromEngine.get(claim) ?? claim.site;
}

/** For a request that the hook has not followed, once `askForAwaitStacks` has had its answer. */
export function hasAwaitStack(claim: Claim): boolean {
  return framesOf(fromEngine.get(claim)).length > 0;
}

/** Asks V8 who awaits the requests that have no line, or were discarded. The answer is there for the next snapshot. */
export function askForAwaitStacks(claims: Claim[]): void {
  const lacking = claims.filter(
    (claim) => (claim.discardedAt || !isUsers(framesOf(claim.site))) && !fromEngine.has(claim),
  );
  const asked = lacking.flatMap((claim) => (types.isPromise(claim.given) && !claim.promise ? claim : []));
  if (asked.length === 0) return;
  rawAwaitStacksOf(asked.map(({ given }) => given as Promise<unknown>)).then(
    (stacks) => stacks.forEach((stack, at) => fromEngine.set(asked[at]!, siteOf(stack))),
    () => {},
  );
}

function isUsers([innermost]: Stack): boolean {
  return innermost !== undefined && !isLibraryFile(innermost.file);
}
