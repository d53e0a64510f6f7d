import { type CallSite, callerAt, captureSite, withFallback } from '../core/call-site.js';
import { now } from '../core/clock.js';
import { FuturelockError } from '../core/errors.js';
import { take } from '../core/list.js';
import { type Counts, noteNamed } from '../core/named.js';
import { SiteBudget, TokenBucket } from '../core/site-budget.js';
import { ClaimList, ClaimRecord, type Queue } from './claim.js';
import { catchUp } from './context.js';
import { claimsIn, isInReach, originIn } from './held.js';
import { hooks } from './hooks.js';
import { noteLibraryCall } from './origins.js';
import type { Claim, Resource } from './records.js';
import { running } from './running.js';
import { privateField } from './stamps.js';
import type { AskOptions, ResourceOptions, TrackedClaim, TrackedResource } from './tracked.js';
import { stayAwake, watching, watchWhileQuiet, watchPromises } from './watching.js';

/** Global fetch is some twenty frames deep by the time that it asks for a connection. */
const SITE_DEPTH = 32;
const MAX_KNOWN_SITES = 20;
/** A holder without a line may have leaked once it is this old, or once so many others have come and gone. */
const SUSPECT = { afterMs: 250, afterGrants: 512, among: 8 };
/** So many requests with no grant between them are a pile-up, whose lines a report would want. */
const PILE_UP = 128;
const pileUpSites = new TokenBucket(10_000, 0.5);
const nestedSites = new TokenBucket(10_000, 2);
const MAX_CONTENDED = 100_000;
const NO_OPTIONS: AskOptions = {};
const NO_CLAIMS: Claim[] = [];

/** The resources that may have waiters. A hung one is often garbage, so its record is kept, but not its instance. */
export const contended = new Set<ResourceRecord>();
/** Told of each request, with the claims that were held where it was made. For the hazards of a test run. */
export const askObservers = new Set<(claim: Claim, held: Claim[]) => void>();

let nextUid = 1;
let sweepAt = 1024;

const resources = privateField<Resource>();
const names = new WeakMap<object, string>();
const parts = new WeakMap<object, object[]>();

/**
 * Covers a lock, queue or pool of your own. Every call with the same `instance` gives the same resource. Nothing is
 * recorded unless a watchdog is running.
 */
export function trackResource<T extends object>(instance: T, options: ResourceOptions<T>): TrackedResource {
  if (Object(instance) !== instance) refuse('the first argument must be the object to track');
  const known = resources.get(instance);
  // Adapters call this for every request, with the same options.
  if (known && known.options === options) return known;
  if (typeof options?.kind !== 'string' || options.kind === '') refuse("`kind` must be a noun such as 'mutex'");
  if (typeof options.capacity !== 'function' && !(typeof options.capacity === 'number' && options.capacity >= 0)) {
    refuse('`capacity` must be a number of permits, or a function that returns one');
  }
  if (options.name !== undefined && typeof options.name !== 'string') refuse('`name` must be a string');
  if (known) return known;
  const resource = new ResourceRecord(instance, options);
  resources.set(instance, resource);
  resource.name = names.get(instance) ?? options.name;
  return resource;
}

/** The resource that `trackResource` has made for `instance`, if any. */
export function resourceOf(instance: object): TrackedResource | undefined {
  return resources.get(instance);
}

export function nameOf(instance: object): string | undefined {
  return names.get(instance);
}

export function setName(instance: object, name: string): void {
  for (const named of [instance, ...(parts.get(instance) ?? [])]) {
    names.set(named, name);
    const resource = resources.get(named);
    if (resource) resource.name = name;
  }
}

/** A name given to `whole` goes to the resources inside it, such as an ORM's pools. */
export function setParts(whole: object, inside: object[]): void {
  parts.set(whole, inside);
}

/** `lent` is out on `loan`. All that one pool lends share a budget for lines, so that its cost does not grow with its size. */
export function shareBudget(lent: TrackedResource, loan: TrackedClaim): void {
  (lent as ResourceRecord).budget = ((loan as Claim).resource as ResourceRecord).budgetOfLent ??= new SiteBudget();
}

export function oldestOf(claims: TrackedResource['holders'] | undefined): TrackedClaim | undefined {
  return (claims as ClaimList | undefined)?.first;
}

function refuse(problem: string): never {
  throw new FuturelockError('ERR_FUTURELOCK_INVALID_ARGUMENT', `trackResource: ${problem}.`);
}

export class ResourceRecord implements Queue {
  readonly uid = `n${nextUid++}`;
  readonly options: Resource['options'];
  readonly waiters = new ClaimList();
  readonly holders = new ClaimList();
  lastGrantAt = -Infinity;
  readonly releasedBy = { helper: false, caller: false, stranger: false, producer: false, guardless: false };
  readonly #instance: WeakRef<object>;
  budget = new SiteBudget();
  budgetOfLent: SiteBudget | undefined = undefined;
  readonly #isPool: boolean;
  #nextLookAt = 0;
  #wantsEverySite = false;
  #name: string | undefined;
  heldPermits = 0;
  #grants = 0;
  #isListed = false;
  #sites: Set<CallSite> | undefined = undefined;
  #hasMissedSites = false;
  #askedSinceGrant = 0;
  /** Whether the last request whose line was captured came from a library. */
  #isAskedByLibrary = false;

  constructor(instance: object, options: Resource['options']) {
    this.#instance = new WeakRef(instance);
    this.options = options;
    this.#isPool = options.kind === 'pool';
  }

  get instance(): object | undefined {
    return this.#instance.deref();
  }

  get knownSites(): CallSite[] {
    return this.#hasMissedSites ? [...(this.#sites ?? [])] : [];
  }

  get name(): string | undefined {
    return this.#name;
  }

  set name(name: string | undefined) {
    if (name !== undefined && name !== this.#name) noteNamed(this);
    this.#name = name;
  }

  ask(options: AskOptions = NO_OPTIONS): ClaimRecord {
    const since = now();
    if (!watching.started) {
      const ignored = new ClaimRecord(this, options, since, undefined);
      ignored.state = 'ended';
      return ignored;
    }
    const { form = 'guard' } = options;
    if (form === 'job' || options.permits === 'idle' || (form === 'guard' && this.#isPool)) watchWhileQuiet(since);
    else if (form === 'guard') watchPromises();
    if (this.#isPool && since >= this.#nextLookAt) this.#lookForIdleGuards(since);
    catchUp();
    const held = running.held ? claimsIn(running.held) : NO_CLAIMS;
    const claim = new ClaimRecord(this, options, since, options.site ?? this.#site(since, held, options.above));
    if (claim.site?.places) {
      this.#isAskedByLibrary = callerAt(claim.site)?.whose === 'library';
      noteLibraryCall(claim.site, this.options.library);
    }
    claim.isLibrarys = this.#isAskedByLibrary;
    if (held.length > 0) ((claim.outer = held[0] as ClaimRecord).inner ??= new Set()).add(claim);
    if (this.waiters.size > PILE_UP) dropIfCollected(this.waiters.first!);
    if (this.holders.size > PILE_UP) dropIfCollected(this.holders.first!);
    this.waiters.push(claim);
    this.#askedSinceGrant++;
    if (!this.#isListed) this.#list();
    if (askObservers.size > 0) for (const observer of askObservers) observer(claim, held);
    return claim;
  }

  callSite(above?: AskOptions['above']): CallSite | undefined {
    catchUp();
    // A pile-up of these is over before the first of them asks.
    this.#askedSinceGrant++;
    return this.#site(now(), running.held ? claimsIn(running.held) : NO_CLAIMS, above);
  }

  released(permits = 1): void {
    this.releasedBy.guardless = true;
    let left = permits;
    for (const claim of claimsIn(running.held)) {
      if (claim.resource !== this || left <= 0) continue;
      left -= claim.permits as number;
      claim.ended();
    }
    for (let claim; left > 0 && (claim = this.holders.first); claim.ended()) {
      // A timer or a listener holds nothing that can be seen, and may be releasing for a holder.
      if (running.inJob && claim.isFollowed && !isInReach(running.held, claim.guard)) this.releasedBy.producer = true;
      left -= claim.permits as number;
    }
    if (left !== 0) this.releasedBy.producer = true;
  }

  refilled(): void {
    this.releasedBy.producer = true;
    for (const claim of this.holders) if (claim.form === 'guard') claim.ended();
  }

  /** What is held, once the instance has been collected. */
  capacity(): number {
    const { capacity } = this.options;
    if (typeof capacity === 'number') return capacity;
    const { instance } = this;
    return instance ? capacity(instance, this.heldPermits) : Math.max(1, this.heldPermits);
  }

  counts(): Counts | undefined {
    const { name, options, holders, waiters } = this;
    if (!this.instance) return undefined;
    const sizes = { capacity: this.capacity(), holders: holders.size, waiters: waiters.size };
    return { name, kind: options.kind, ...sizes, waitingSince: waiters.first?.since };
  }

  grant(claim: ClaimRecord): void {
    const { first } = this.waiters;
    // With no hooks, nothing else shows that a waiter has given up.
    if (first !== claim && first!.hasGivenUp()) first!.ended();
    this.waiters.remove(claim);
    this.holders.push(claim);
    this.heldPermits += claim.permits as number;
    claim.state = 'held';
    claim.grantNumber = ++this.#grants;
    claim.since = this.lastGrantAt = now();
    this.#askedSinceGrant = 0;
  }

  remove(claim: ClaimRecord): void {
    if (claim.state === 'waiting') return this.waiters.remove(claim);
    this.holders.remove(claim);
    this.heldPermits -= claim.permits as number;
    const { guard, site } = claim;
    if (claim.form === 'guard' && guard && guard.holders.length > 1) {
      const releaser = guard.holders.find((holder) => holder.record === running.actor);
      if (releaser) this.releasedBy.caller ||= !releaser.wasGiven;
      else this.releasedBy[isInReach(running.held, guard) ? 'helper' : 'stranger'] = true;
    }
    if (site?.frames.length && (this.#sites ??= new Set()).size < MAX_KNOWN_SITES) this.#sites.add(site);
  }

  #site(at: number, held: Claim[], above: AskOptions['above']): CallSite | undefined {
    const origin = originIn(running.held);
    if (origin) return withFallback(captureSite(SITE_DEPTH, above), origin);
    if (this.#wantsSite(at, held)) return captureSite(SITE_DEPTH, above);
    this.#hasMissedSites = true;
    return undefined;
  }

  #wantsSite(at: number, held: Claim[]): boolean {
    // Asking again while holding is how pools deadlock, and by then it is too late to ask the holders for their lines.
    for (const claim of held) if (claim.resource === this && claim.form !== 'job') this.#wantsEverySite = true;
    if (this.#wantsEverySite || this.budget.spend(at)) return true;
    if (this.#askedSinceGrant > PILE_UP && pileUpSites.take(at)) return true;
    const mayCloseCycle = held.length > 0 && this.heldPermits >= this.capacity();
    return (mayCloseCycle && nestedSites.take(at)) || this.#hasSuspectHolder(at);
  }

  /** Its line is lost for good, so every line is captured until it has gone, to name the next that leaks. */
  #hasSuspectHolder(at: number): boolean {
    let holder = this.holders.first;
    for (let left = SUSPECT.among; holder?.site && left > 0; left--) holder = holder.after;
    if (!holder || holder.site) return false;
    const isLapped = this.#grants - (holder as ClaimRecord).grantNumber > this.holders.size + SUSPECT.afterGrants;
    return (
      at - holder.since > SUSPECT.afterMs ||
      (isLapped && holder.form !== 'job' && (holder.guard ?? holder.lead) !== undefined)
    );
  }

  /** One that lies idle may have leaked. If so, the hook is to see how the next one does. */
  #lookForIdleGuards(at: number): void {
    this.#nextLookAt = at + SUSPECT.afterMs / 4;
    const isIdle = (claim: Claim): boolean => {
      if (claim.form === 'job' || at - claim.since < SUSPECT.afterMs || !claim.lead) return false;
      const { busy, isDedicated } = claim.activity() ?? {};
      return !busy && !isDedicated;
    };
    if (take(this.holders, SUSPECT.among).some(isIdle)) stayAwake(at);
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

  unlistIfQuiet(): void {
    // A cycle may pass through a holder that nobody queues behind, and only the hook would lead there.
    if (this.waiters.size > 0 || (this.holders.first?.lead && hooks.rests > 0)) return;
    this.#isListed = false;
    contended.delete(this);
  }
}

function dropIfCollected(claim: Claim): void {
  if (claim.hasGivenUp(false)) claim.ended();
}
