// What becomes of a guard: where it is released, and where it goes beyond our sight.
import {
  ancestors,
  callTaking,
  contains,
  isFunction,
  methodCall,
  outermost,
  ownerOf,
  type Node,
} from '../analysis/ast.js';
import type { Frame, Site } from '../analysis/frame.js';
import { callOf, flowFrom, isOnlyLookedAt, type Use } from '../analysis/uses.js';
import { valueOf } from '../analysis/values.js';
import type { GuardShape } from '../known/resource-type.js';
import type { Hold } from './holds.js';
import { allRequests, isOnSameLock, requestOf, type Request } from './requests.js';

/** A `loan` passes the guard to unknown code, and is followed by a release: so that code does not release it. */
export type Event = 'release' | 'loan' | 'escape';

export interface Custody {
  /** By the node of the holding function after which it happens. */
  readonly events: ReadonlyMap<Node, Event>;
  /** The one closure that carries on the function's work, and takes the guard with it. */
  readonly continuation?: Frame;
}

type Happening = Site & { readonly event: Event };

const LISTENING = new Set(['on', 'once', 'addListener']);

/** What happens to the guard in `frame`: the holder's, or a continuation of it. Nothing if that cannot be told. */
export function custodyOf(hold: Hold, frame: Frame = hold.frame): Custody | undefined {
  const flows = hold.guards.map(({ node, shape }) => ({ shape, ...flowFrom({ node, frame: hold.frame }) }));
  const byGuard = flows.flatMap(({ uses, shape }) => uses.flatMap((use) => happeningAt(use, shape) ?? []));
  const byResource = releasesThroughResource(hold);
  const isAnonymous =
    flows.every(({ uses }) => uses.every(isOnlyLookedAt)) || !byGuard.some(({ event }) => event === 'release');
  if (
    flows.length > 0 &&
    isAnonymous &&
    isSignal(
      hold,
      byResource,
      flows.some(({ targets }) => targets.length > 0),
    )
  )
    return undefined;

  const events = new Map<Node, Event>();
  const closures = new Set<Node>();
  for (const happening of [...byGuard, ...byResource]) {
    const anchor = frame.anchorOf(happening);
    if (!anchor && frame !== hold.frame && hold.frame.anchorOf(happening)) continue;
    const isClosure = anchor && isFunction(anchor);
    if (!anchor || (isClosure && mayRunAtAnyTime(anchor, hold))) {
      if (happening.event !== 'loan') return undefined;
      continue;
    }
    if (isClosure && happening.event !== 'loan') closures.add(anchor);
    if (events.get(anchor) !== 'release')
      events.set(anchor, isClosure && happening.event === 'release' ? 'escape' : happening.event);
  }
  for (const [node, event] of events)
    if (event === 'loan' && !leadsToRelease(node, events, frame)) events.set(node, 'escape');

  const [closure] = closures;
  const isContinued = closures.size === 1 && isFunction(closure!) && isErrorFirstCallback(closure);
  return { events, continuation: isContinued ? frame.of(closure) : undefined };
}

function happeningAt(use: Use, { releasedBy, isUsable }: GuardShape): Happening | undefined {
  const { frame } = use;
  const path = use.path.join('.');
  const call = callOf(use);
  if (call && releasedBy.includes(path)) return { node: call, frame, event: 'release' };
  // A listener means that it is kept for good, as a connection is for notifications.
  const isKept = call && LISTENING.has(path);
  const canRelease = (path === '' && !call) || releasedBy.some((name) => name === '' || name === use.path[0]);
  if (!isKept && (!canRelease || isOnlyLookedAt(use))) return undefined;

  const { parent } = use.node;
  const taker = callTaking(parent?.type === 'Property' ? parent.parent : use.node);
  if (taker && requestOf(valueOf(taker, frame))?.role === 'release') return { node: taker, frame, event: 'release' };
  const isLoan =
    isUsable && path === '' && taker?.type === 'CallExpression' && !STORING.test(methodCall(taker)?.name ?? '');
  return { node: taker ?? use.node, frame, event: isLoan ? 'loan' : 'escape' };
}

const STORING = /^(push|unshift|add|set)$/;

/** Calls such as `semaphore.release()` in the holding function and its closures. */
function releasesThroughResource({ request, frame }: Hold): Happening[] {
  return frame.file
    .derive(allRequests)
    .filter(({ role, node }) => role === 'release' && contains(frame.owner, node))
    .map(({ node }) => frame.site(node))
    .filter((site) => {
      const release = requestOf(valueOf(site.node, site.frame));
      // A pool is given back one item, which need not be this one.
      const namesItem = request.guard?.isUsable && site.node.arguments.length > 0;
      return release && isOnSameLock(release, request) && !namesItem;
    })
    .map((site) => ({ ...site, event: 'release' }));
}

/** Whether one function acquires and another releases, so that no function has to do both. */
function isSignal({ request, frame }: Hold, releases: Happening[], isGuardKept: boolean): boolean {
  const { type, origin, capacity } = request.resource;
  if (!Object.hasOwn(type.methods, 'release')) return false;
  const isInCatch = ({ node }: Site): boolean => [...ancestors(node)].some(({ type }) => type === 'CatchClause');
  if (capacity === 0 || (!isGuardKept && releases.every(isInCatch))) return true;

  const related = frame.file.derive(allRequests).filter(({ resource }) => resource.origin === origin);
  const acquirers = related.filter(({ role }) => role === 'acquire').map(({ node }) => ownerOf(node));
  const isUnpaired = ({ node }: Request): boolean =>
    !acquirers.some((owner) => owner === ownerOf(node) || (isFunction(owner) && contains(owner, node)));
  const needsItem = ({ node }: Request): boolean => Boolean(request.guard?.isUsable) && node.arguments.length > 0;
  return related.some((other) => other.role === 'release' && !needsItem(other) && isUnpaired(other));
}

function mayRunAtAnyTime(closure: Node, { grant }: Hold): boolean {
  return closure.type === 'FunctionDeclaration' || closure.range[0] < (grant?.range[0] ?? 0);
}

function leadsToRelease(node: Node, events: ReadonlyMap<Node, Event>, { file, owner }: Frame): boolean {
  const path = file.recorder.pathOf(owner);
  const steps = new Set([path?.after.get(node)]);
  for (const step of steps) {
    if (!step) continue;
    if (step.isAfter && events.get(step.node) === 'release') return true;
    for (const next of step.next) steps.add(next);
    for (const statement of step.node === node ? ancestors(node) : []) {
      if (statement.type === 'TryStatement')
        steps.add(path?.before.get(statement.finalizer!) ?? path?.after.get(statement));
    }
  }
  return false;
}

/** Node's convention for a callback that runs once: it comes last, and its first parameter is the error. */
function isErrorFirstCallback(closure: Node & { params: Node[] }): boolean {
  const call = callTaking(closure);
  const [first] = closure.params;
  if (!call || call.arguments.at(-1) !== outermost(closure) || LISTENING.has(methodCall(call)?.name ?? ''))
    return false;
  return first?.type === 'Identifier' && /^err(or)?\d*$|Err(or)?$/.test(first.name);
}
