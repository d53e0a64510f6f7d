import type { PromiseRecord } from './recorder.js';
import { tracker } from './recorder.js';
import { type CallSite, framesOf, isLibraryFile } from '../../core/call-site.js';

/** Who would notice if a promise settled: a user's async `function`, a mere `callback`, or `nobody`, as after a race. */
export type Audience = 'function' | 'callback' | 'nobody';

const MAX_DEPTH = 50;

/** The await graph, read backwards. It is good for one snapshot, and is indexed only if asked. */
export class Audiences {
  #steps: Map<PromiseRecord, PromiseRecord[]> | undefined;
  readonly #known = new Map<PromiseRecord, Audience | undefined>();

  of(promise: PromiseRecord): Audience {
    // Subscriptions are listed only under `trace: all`.
    return this.#through(promise, 0) ?? (promise.subscribed ? 'callback' : 'nobody');
  }

  /** Undefined if nothing is known to subscribe. */
  #through(promise: PromiseRecord, depth: number): Audience | undefined {
    if (promise.settled) return 'nobody';
    if (this.#known.has(promise) || depth > MAX_DEPTH) return this.#known.get(promise);
    this.#known.set(promise, undefined);
    const found = (this.#index().get(promise) ?? []).map((step): Audience => {
      const isSure = step.kind === 'await' || step.exact || step.owner?.kind === 'bare';
      const onward = this.#through((isSure && step.owner) || step, depth + 1);
      const site = step.site;
      const isUsersAwait = step.kind === 'await' && (!site || hasUserFrame(site));
      return isUsersAwait && onward !== 'nobody' ? 'function' : (onward ?? 'callback');
    });
    const audience = (['function', 'callback', 'nobody'] as const).find((kind) => found.includes(kind));
    this.#known.set(promise, audience);
    return audience;
  }

  #index(): Map<PromiseRecord, PromiseRecord[]> {
    if (this.#steps) return this.#steps;
    const steps = (this.#steps = new Map());
    for (const step of tracker.subscriptions) {
      if (!steps.get(step.parent)?.push(step)) steps.set(step.parent, [step]);
    }
    return steps;
  }
}

export function hasUserFrame(site: CallSite | undefined): boolean {
  const [innermost] = framesOf(site);
  return innermost !== undefined && !isLibraryFile(innermost.file);
}
