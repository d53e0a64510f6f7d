/**
 * The await stack of any pending promise, with no hook. V8 builds an async stack by following each promise's single
 * subscriber. So we take a stack inside a promise of our own, whose subscriber leads V8 on to the target. Our promise never
 * settles, so the target is not touched. The trail stops at a promise with two subscribers.
 */
import { captureFrames, siteOf, type Stack } from '../core/call-site.js';

const DEPTH = 64;
const ignore = (): void => {};
const NEVER_SETTLES = { then: ignore };

let nativeThen: Promise<unknown>['then'] | undefined;

/**
 * For each target, the functions that await it, innermost first. A target is a promise, or the function that resolves one.
 * The stack is empty if it has settled, or has no subscriber or several. Costs about 40 µs each, and a few microtasks.
 */
export async function awaitStacksOf(targets: readonly object[]): Promise<Stack[]> {
  return (await rawAwaitStacksOf(targets)).map((stack) => siteOf(stack).frames);
}

/** V8's own frames, with Node's and those of `Promise.all`. They keep their functions alive, so do not store them. */
export async function rawAwaitStacksOf(targets: readonly object[]): Promise<NodeJS.CallSite[][]> {
  const then = (nativeThen ??= findNativeThen());
  const settled = (async () => {})();
  const stacks = targets.map((): NodeJS.CallSite[] => []);
  targets.forEach((target, index) => {
    const probe = then.call(settled, () => {
      stacks[index] = captureFrames(DEPTH).filter((frame) => frame.isAsync());
      return NEVER_SETTLES;
    });
    if (typeof target === 'function') then.call(probe, target as () => void);
    else then.call(Object.setPrototypeOf(probe, prototypeLeadingTo(target)), ignore);
  });
  // Microtasks run in order, so this one follows every probe's.
  await settled;
  return stacks;
}

/** Makes `then` return `target` in place of a new promise. */
function prototypeLeadingTo(target: object): object {
  function species(executor: (resolve: () => void, reject: () => void) => void): object {
    executor(ignore, ignore);
    return target;
  }
  return { constructor: { [Symbol.species]: species } };
}

/** A wrapper around `then`, ours or a tracer's, would take the target for a promise that it had just made. */
function findNativeThen(): Promise<unknown>['then'] {
  const { then } = Object.getPrototypeOf((async () => {})()) as Promise<unknown>;
  if (/^function then\(\) \{\s*\[native code\]/.test(Function.prototype.toString.call(then))) return then;
  return process.getBuiltinModule('node:vm').runInNewContext('Promise.prototype.then');
}
