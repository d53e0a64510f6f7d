/**
 * Turns the await stacks of all promises into one entry for each wait. A wait shows up many times: each function in its
 * chain has a promise, whose stack is a tail of the whole, and each `then` on the way repeats a stack.
 */
import type { Awaited, WaitFact } from '../../snapshot/facts.js';
import { apiOf, frameAt, frameOf, type Link, waitOf } from '../frames.js';
import type { Lead } from '../leads.js';

/** One `await`, reached through one chain of callers. */
interface Branch {
  caller?: Branch;
  callees?: Map<string, Branch>;
  site?: Site;
  /** How many promises have exactly this stack. */
  promises: number;
  on?: Awaited;
  /** The waits whose bottom was found, and how many each stands for. */
  explained?: Map<unknown, number>;
}

interface Site extends Link {
  key: string;
}

/** How many promises one wait may plausibly have between its bottom and its first `await`. */
const MAX_PROMISES_PER_WAIT = 4;
const SAMPLING_ERROR = 0.2;

export class AwaitTree {
  readonly #root: Branch = { promises: 0 };
  readonly #sites = new Map<string, Site>();

  addPromise(stack: NodeJS.CallSite[]): void {
    this.#branchOf(stack).promises++;
  }

  /** Notes what would end the wait with this stack. */
  explain(stack: NodeJS.CallSite[], { describe, identity, sample }: Lead): void {
    const branch = this.#branchOf(stack);
    describe((branch.on ??= { kind: 'promise', stack: [] }));
    const explained = (branch.explained ??= new Map<unknown, number>());
    explained.set(identity, Math.max(explained.get(identity) ?? 0, sample.seen / sample.taken));
  }

  waits(): WaitFact[] {
    const merged = new Map<string, WaitFact>();
    const visit = (branch: Branch, ceiling: number): number => {
      // Extra promises only ever add to a count, so the least along a chain is nearest to the number of calls.
      const calls = Math.min(ceiling, countOf(branch));
      let deeper = 0;
      for (const callee of branch.callees?.values() ?? []) {
        const count = visit(callee, calls);
        // The members of one `Promise.all` belong to one call.
        deeper = callee.site!.key.startsWith('#') ? Math.max(deeper, count) : deeper + count;
      }
      const known = Number.isFinite(calls) ? calls : Math.max(deeper, 1);
      // A whole multiple is what promises that only pass a result on look like.
      const own = deeper === 0 ? known : known % deeper === 0 ? 0 : known - deeper;
      if (own > 0) addWait(merged, branch, own);
      return known;
    };
    for (const outermost of this.#root.callees?.values() ?? []) visit(outermost, Infinity);
    return [...merged.values()];
  }

  #branchOf(stack: NodeJS.CallSite[]): Branch {
    return stack.reduceRight((caller, raw) => {
      const index = raw.getPromiseIndex();
      const key = index === null ? `${raw.getFileName()}:${raw.getPosition()}` : `#${index}`;
      const callees = (caller.callees ??= new Map());
      if (!callees.has(key)) callees.set(key, { caller, site: this.#siteOf(key, raw), promises: 0 });
      return callees.get(key)!;
    }, this.#root);
  }

  #siteOf(key: string, raw: NodeJS.CallSite): Site {
    if (key.startsWith('#')) return { key };
    if (!this.#sites.has(key)) this.#sites.set(key, describeSite(key, raw));
    return this.#sites.get(key)!;
  }
}

/** A `then` on the way repeats a stack. The timers and listeners at the bottom tell by how much. */
function countOf({ promises, explained, callees }: Branch): number {
  const estimate = [...(explained?.values() ?? [])].reduce((sum, weight) => sum + weight, 0);
  if (promises === 0) return callees ? Infinity : Math.round(estimate);
  const repeats = Math.round(promises / estimate);
  if (callees || repeats <= 1 || repeats > MAX_PROMISES_PER_WAIT) return promises;
  if (promises % repeats === 0 && Math.abs(promises / repeats - estimate) <= estimate * SAMPLING_ERROR) {
    return promises / repeats;
  }
  return estimate === explained?.size ? estimate : promises;
}

function describeSite(key: string, raw: NodeJS.CallSite): Site {
  const script = raw.getFileName() ?? '';
  const name = raw.getFunctionName();
  if (script.startsWith('node:')) return { key, api: apiOf(script, name) };
  const frame = frameOf(raw);
  const start = frame && frameAt(script, raw.getEnclosingLineNumber() ?? 0, raw.getEnclosingColumnNumber() ?? 0, name);
  return { key, frame, start };
}

function addWait(merged: Map<string, WaitFact>, innermost: Branch, count: number): void {
  const sites: Site[] = [];
  for (let branch = innermost; branch.site; branch = branch.caller!) sites.push(branch.site);
  const wait = waitOf(sites, count, innermost.on);
  const key = sites.flatMap((site) => (site.frame ? site.key : [])).join('\n');
  const known = merged.get(key);
  if (known) Object.assign(known, { count: known.count! + count, on: known.on ?? wait?.on });
  else if (wait) merged.set(key, wait);
}
