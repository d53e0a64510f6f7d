import { type CallSite, captureSite, framesOf, type Stack, withFallback } from '../core/call-site.js';
import { now } from '../core/clock.js';
import { SiteBudget, TokenBucket } from '../core/site-budget.js';
import type { ResourceOptions, TrackedResource } from './tracked.js';
import { Claim, type ClaimOptions } from './claim.js';
import { ClaimList } from './claim-list.js';
import { catchUp, running } from './running.js';
import { claimsIn, isOver, originIn } from './scope.js';
import { watching, watchPromises } from './watching.js';

const SITE_DEPTH = 40;
const MAX_KNOWN_SITES = 20;
const KNOWN_SITE_SAMPLING = 8;
const MAX_DISCARDED = 1000;
/** How many grants make a lap, and how many of the oldest holds are examined after each. */
const LAP = 512;
const MAX_LAPPED = 64;
/** So many requests with no grant between them are a pile-up, whose lines a report would want. */
const PILE_UP = 128;
const pileUpSites = new TokenBucket(10_000, 0.5);
const MAX_CONTENDED = 100_000;
const NO_OPTIONS: ClaimOptions = {};

/** The resources that may have waiters. A hung one is often garbage, so its record is kept, but not its instance. */
export const contended = new Set<Resource>();
/** Told of each request, with the claims that were held where it was made. For the hazards of a test run. */
export const askObservers = new Set<(claim: Claim, held: Claim[]) => void>();

let nextUid = 1;
let sweepAt = 1024;

export interface LibraryResourceOptions<T> extends ResourceOptions<T> {
  /** In a strict queue: the permits that the first in line wants, which everyone behind it waits for too. */
  headWants?: (instance: T) => number;
}

export class Resource implements TrackedResource {
  readonly uid = `n${nextUid++}`;
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- its functions get `instance`, whatever that is
  readonly options: LibraryResourceOptions<any>;
  name: string | undefined;
  readonly waiting = new ClaimList();
  readonly holding = new ClaimList();
  lastGrantAt = -Infinity;
  /** Those of `waiting` that the library has dropped. */
  readonly discarded = new Set<Claim>();
  readonly budget = new SiteBudget();
  readonly knownSites = new Map<string, Stack>();
  /** How guards have been released so far, which says how far to trust what is seen of the present ones. */
  readonly seen = {
    /** By work that the holder had started. */
    handedOn: false,
    /** By the caller of a function that had finished without returning the guard. */
    byCaller: false,
    /** By code that was not seen to get the guard. */
    byStranger: false,
    /** By a producer that never acquired: it is a signal, and nobody holds it. */
    asSignal: false,
  };
  /** Holders without a line that may have leaked. */
  missedHolders = 0;
  readonly #instance: WeakRef<object>;
  #isListed = false;
  #sitesMissed = false;
  #sitesSeen = 0;
  #grants = 0;
  #lapStart = -Infinity;
  #askedSinceGrant = 0;
  #lastDiscard: { at: number; stack: Stack } | undefined;

  constructor(instance: object, options: Resource['options']) {
    this.#instance = new WeakRef(instance);
    this.options = options;
    this.name = options.name;
  }

  get instance(): object | undefined {
    return this.#instance.deref();
  }

  ask(options: ClaimOptions = NO_OPTIONS): Claim {
    const since = now();
    if (!watching.started) {
      const ignored = new Claim(this, options, since, undefined);
      ignored.state = 'ended';
      return ignored;
    }
    if (options.form !== 'callback' && options.form !== 'library') watchPromises();
    catchUp();
    const held = running.scope ? claimsIn(running.scope) : [];
    const claim = new Claim(
      this,
      options,
      since,
      options.site ?? this.#site(since, held, options.above, options.depth),
    );
    if (held.length > 0) ((claim.outer = held[0]!).inner ??= new Set()).add(claim);
    this.waiting.push(claim);
    this.#askedSinceGrant++;
    if (!this.#isListed) this.#list();
    if (askObservers.size > 0) for (const observer of askObservers) observer(claim, held);
    return claim;
  }

  released(permits = 1): void {
    let left = permits;
    for (const claim of claimsIn(running.scope)) {
      if (claim.resource !== this || left <= 0) continue;
      left -= claim.permits as number;
      claim.ended();
    }
    for (let claim; left > 0 && (claim = this.holding.first); claim.ended()) {
      // A timer or a listener has no scope, and may be releasing for a holder.
      if (running.inJob && !this.#isInReach(claim)) this.seen.asSignal = true;
      left -= claim.permits as number;
    }
    if (left !== 0) this.seen.asSignal = true;
  }

  get holders(): ClaimList {
    return this.holding;
  }

  get waiters(): ClaimList {
    return this.waiting;
  }

  refilled(): void {
    this.seen.asSignal = true;
    for (const claim of this.holding) if (claim.form === 'guard') claim.ended();
  }

  callSite(above?: ClaimOptions['above']): CallSite | undefined {
    return this.siteAhead(above);
  }

  /** The line that a request made now would get, for an adapter that must capture it ahead of asking. */
  siteAhead(above: ClaimOptions['above']): CallSite | undefined {
    catchUp();
    // A pile-up of these is over before the first of them asks.
    this.#askedSinceGrant++;
    return this.#site(now(), claimsIn(running.scope), above);
  }

  /** Whether the next request's line is wanted. */
  wantsSite(at = now()): boolean {
    const isWanted =
      this.missedHolders > 0 || this.budget.spend(at) || (this.#askedSinceGrant > PILE_UP && pileUpSites.take(at));
    this.#sitesMissed ||= !isWanted;
    return isWanted;
  }

  /** One call may discard thousands of requests, which share its line. Only so many are remembered. */
  discard(claim: Claim): void {
    if (this.discarded.size >= MAX_DISCARDED) return claim.ended();
    const at = now();
    const last = this.#lastDiscard;
    claim.discardedAt = last && at - last.at < 1 ? last.stack : framesOf(captureSite(SITE_DEPTH));
    this.#lastDiscard = { at, stack: claim.discardedAt };
    this.discarded.add(claim);
  }

  grant(claim: Claim): void {
    this.waiting.remove(claim);
    this.holding.push(claim);
    claim.state = 'held';
    claim.since = this.lastGrantAt = now();
    this.#askedSinceGrant = 0;
    if (this.#sitesMissed && ++this.#grants % LAP === 0) this.#findLapped(claim.since);
  }

  remove(claim: Claim): void {
    (claim.state === 'held' ? this.holding : this.waiting).remove(claim);
    if (claim.discardedAt) this.discarded.delete(claim);
    const { custody, site } = claim;
    if (claim.form === 'guard' && custody && custody.keepers.length > 1) {
      const releaser = custody.keepers.find((keeper) => keeper.record === running.actor);
      if (releaser) this.seen.byCaller ||= !releaser.isSure;
      else this.seen[this.#isInReach(claim) ? 'handedOn' : 'byStranger'] = true;
    }
    if (
      site &&
      this.#sitesMissed &&
      this.knownSites.size < MAX_KNOWN_SITES &&
      this.#sitesSeen++ % KNOWN_SITE_SAMPLING === 0
    ) {
      const stack = framesOf(site);
      if (stack[0]) this.knownSites.set(`${stack[0].file}:${stack[0].line}`, stack);
    }
  }

  /** Takes it off the list of contended resources if nobody waits, and says whether that is so. */
  unlistIfQuiet(): boolean {
    if (this.waiting.size > 0) return false;
    this.#isListed = false;
    contended.delete(this);
    return true;
  }

  /** Callback code leaks unseen. What gives it away is a hold that stands still while many others come and go. */
  #findLapped(at: number): void {
    let examined = 0;
    for (const claim of this.holding) {
      if (examined++ >= MAX_LAPPED) break;
      if (claim.since < this.#lapStart && claim.custody) claim.missSite();
    }
    this.#lapStart = at;
  }

  #isInReach(claim: Claim): boolean {
    for (let entry = running.scope; entry; entry = entry.next) {
      if (entry.keeper?.custody.claim === claim && !isOver(entry)) return true;
    }
    return false;
  }

  #site(at: number, held: Claim[], above: ClaimOptions['above'], depth = SITE_DEPTH): CallSite | undefined {
    // Asking again while holding is how pools deadlock, and by then it is too late to ask the holders for their lines.
    if (held.some((claim) => claim.resource === this && claim.form !== 'job')) this.budget.recordAll();
    const mayCloseCycle = held.length > 0 && this.holding.size >= this.capacity();
    const origin = originIn(running.scope);
    if (origin) return withFallback(captureSite(depth, above), origin);
    return this.wantsSite(at) || mayCloseCycle ? captureSite(depth, above) : undefined;
  }

  /** What is held, once the instance has been collected. */
  capacity(): number {
    const { capacity } = this.options;
    const { instance } = this;
    return typeof capacity === 'number'
      ? capacity
      : instance
        ? capacity(
            instance,
            [...this.holding].reduce((sum, { permits }) => sum + Number(permits), 0),
          )
        : Math.max(1, this.holding.size);
  }

  #list(): void {
    if (contended.size >= sweepAt) {
      for (const resource of contended) resource.unlistIfQuiet();
      sweepAt = Math.max(1024, contended.size * 2);
    }
    if (contended.size >= MAX_CONTENDED) return;
    this.#isListed = true;
    contended.add(this);
  }
}
