// What becomes of a guard: where it is released, and where it goes beyond our sight.
import {
  ancestors,
  callTaking,
  contains,
  enclosing,
  isFunction,
  isLoop,
  methodCall,
  outermost,
  ownerOf,
  type Node,
} from '../analysis/ast.js';
import type { Frame, Site } from '../analysis/frame.js';
import { callOf, flowFrom, isOnlyLookedAt, type Use } from '../analysis/uses.js';
import { valueAt, valueOf } from '../analysis/values.js';
import type { GuardShape } from '../known/resource-type.js';
import type { Hold } from './holds.js';
import { isOnSameLock, requestOf, requestsLike, type Request } from './requests.js';

/**
 * From the weakest: a `loan` passes the guard to unknown code and is followed by a release, so that code does not
 * release it. After an `escape` it could be released anywhere.
 */
const EVENTS = ['loan', 'escape', 'release'] as const;
type Event = (typeof EVENTS)[number];

type Happening = Site & { readonly event: Event };

export interface GuardUses {
  /** By the node of the holding function after which it happens. */
  readonly events: ReadonlyMap<Node, Event>;
  /** The places where the guard itself is tested. */
  readonly inspections: readonly Node[];
  /** The one closure that carries on the function's work, and takes the guard with it. */
  readonly continuation?: Frame;
}

const LISTENING = new Set(['on', 'once', 'addListener']);
const STORING = new Set(['push', 'unshift', 'add', 'set']);

/** What happens to the guard in `frame`: the holder's, or a continuation of it. Nothing if that cannot be told. */
export function guardUsesOf(hold: Hold, frame: Frame): GuardUses | undefined {
  const flows = hold.guards.map(({ node, shape }) => ({ shape, ...flowFrom({ node, frame: hold.frame }) }));
  const byGuard = flows.flatMap(({ uses, shape }) => uses.flatMap((use) => happeningAt(use, shape) ?? []));
  const byResource = releasesThroughResource(hold);
  const isKept = flows.some(({ targets }) => targets.length > 0);
  const usesGuard = byGuard.some(({ event }) => event === 'release');
  if (flows.length > 0 && !usesGuard && isSignal(hold, byResource, isKept)) return undefined;

  const events = eventsIn(frame, hold, [...byGuard, ...byResource]);
  if (!events) return undefined;
  const inspections = flows.flatMap(({ uses, shape }) =>
    uses.filter((use) => canRelease(use, shape) && isOnlyLookedAt(use)),
  );
  const [closure, ...others] = [...events.keys()].filter(isFunction).filter((node) => events.get(node) !== 'loan');
  const isContinued = closure && others.length === 0 && (isErrorFirstCallback(closure) || promiseBefore(closure));
  return {
    events,
    inspections: inspections.map(({ node }) => node),
    continuation: isContinued ? frame.of(closure) : undefined,
  };
}

function eventsIn(frame: Frame, hold: Hold, happenings: Happening[]): Map<Node, Event> | undefined {
  const events = new Map<Node, Event>();
  for (const happening of happenings.toSorted((a, b) => EVENTS.indexOf(a.event) - EVENTS.indexOf(b.event))) {
    const anchor = frame.anchorOf(happening);
    const isBeforeContinuation = !anchor && hold.frame.anchorOf(happening);
    const { event } = happening;
    if (anchor && !mayRunAtAnyTime(anchor, hold))
      events.set(anchor, isFunction(anchor) && event === 'release' ? 'escape' : event);
    else if (event !== 'loan' && !isBeforeContinuation) return undefined;
  }
  for (const [node, event] of events) {
    if (event === 'loan' && !leadsToRelease(node, events, frame)) events.set(node, 'escape');
  }
  return events;
}

/** Whether a use is of the guard, or of the part of it that releases, as opposed to `client.query`. */
function canRelease(use: Use, { releasedBy }: GuardShape): boolean {
  return use.path.length === 0 ? !callOf(use) : releasedBy.some((name) => name === '' || name === use.path[0]);
}

function happeningAt(use: Use, shape: GuardShape): Happening | undefined {
  const { node, frame } = use;
  const path = use.path.join('.');
  const call = callOf(use);
  if (call && shape.releasedBy.includes(path)) return { node: call, frame, event: 'release' };
  // With a listener it is meant to be kept, as a connection is for notifications.
  if (call && LISTENING.has(path)) return { node: call, frame, event: 'escape' };
  if (!canRelease(use, shape) || isOnlyLookedAt(use)) return undefined;

  const taker = callTaking(node.parent?.type === 'Property' ? node.parent.parent : node);
  if (taker?.type !== 'CallExpression') return { node, frame, event: 'escape' };
  if (requestOf(valueOf(taker, frame))?.role === 'release') return { node: taker, frame, event: 'release' };
  const isLoan = shape.isUsable && path === '' && !STORING.has(methodCall(taker)?.name ?? '');
  return { node: taker, frame, event: isLoan ? 'loan' : 'escape' };
}

/** Calls such as `semaphore.release()` in the holding function and its closures. */
function releasesThroughResource({ request, frame }: Hold): Happening[] {
  return anonymousReleases(request)
    .filter(({ node }) => contains(frame.owner, node))
    .flatMap(({ node }) => {
      const site = frame.site(node);
      const release = requestOf(valueAt(site));
      return release && isOnSameLock(release, request) ? { ...site, event: 'release' } : [];
    });
}

function mayRunAtAnyTime(node: Node, { grant }: Hold): boolean {
  return node.type === 'FunctionDeclaration' || (isFunction(node) && node.range[0] < (grant?.range[0] ?? 0));
}

function leadsToRelease(node: Node, events: ReadonlyMap<Node, Event>, { file, owner }: Frame): boolean {
  const path = file.recorder.pathOf(owner);
  const steps = new Set([path?.after.get(node)]);
  for (const statement of ancestors(node)) {
    if (statement.type !== 'TryStatement') continue;
    steps.add(path?.after.get(statement)).add(statement.finalizer ? path?.before.get(statement.finalizer) : undefined);
  }
  for (const step of steps) {
    if (step && events.get(step.node) === 'release') return true;
    for (const next of step?.next ?? []) steps.add(next);
  }
  return false;
}

/** Node's convention for a callback that runs once: it comes last, and its first parameter is the error. */
function isErrorFirstCallback(closure: Node & { params: Node[] }): boolean {
  const call = callTaking(closure);
  const [first] = closure.params;
  const isLast = call?.arguments.at(-1) === outermost(closure) && !LISTENING.has(methodCall(call!)?.name ?? '');
  return isLast && first?.type === 'Identifier' && /^err(or)?\d*$|Err(or)?$/.test(first.name);
}

/** The `promise` of `promise.then(closure)`, whose rejection skips the closure. */
export function promiseBefore(closure: Node): Node | undefined {
  const taker = callTaking(closure);
  const call = taker && methodCall(taker);
  return call?.name === 'then' && call.args.length === 1 ? call.receiver : undefined;
}

/** The releases of a resource that do not say which guard they end, anywhere in the file. */
export function anonymousReleases(request: Request): Request[] {
  const namesItem = ({ node }: Request): boolean => Boolean(request.guard?.isUsable) && node.arguments.length > 0;
  return requestsLike(request).filter((other) => other.role === 'release' && !namesItem(other));
}

/**
 * Whether the holder is not meant to release what it takes. `releases` are those that it does make. Some locks can be
 * released by anyone, through the lock itself, and then acquires and releases need not come in pairs.
 */
function isSignal({ request, node, grant }: Hold, releases: Site[], keepsGuard: boolean): boolean {
  const { type, capacity } = request.resource;
  if (!Object.hasOwn(type.methods, 'release')) return false;
  // Undoing a failed start, or giving back many at once, is not the other half of a pair.
  const isOtherHalf = (release: Site): boolean => {
    const loop = enclosing(release.node, isLoop);
    return (!loop || contains(loop, node)) && ![...ancestors(release.node)].some(({ type }) => type === 'CatchClause');
  };
  if (capacity === 0 || (!keepsGuard && !releases.some(isOtherHalf))) return true;

  const acquires = requestsLike(request).filter(({ role }) => role === 'acquire');
  const acquirers = acquires.map((acquire) => ownerOf(acquire.node));
  return anonymousReleases(request).some((release) => {
    if (!grant) return !releases.some((own) => own.node === release.node);
    return !acquirers.some(
      (owner) => owner === ownerOf(release.node) || (isFunction(owner) && contains(owner, release.node)),
    );
  });
}
