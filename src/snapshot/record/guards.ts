import { callerAt, framesOf } from '../../core/call-site.js';
import type { Guard, HandOff, Holder, PromiseRecord } from '../../record/records.js';
import type { GraphBuilder } from '../builder.js';
import type { NodeId } from '../graph.js';
import type { GuardFacts, HandOffFacts, HolderFacts } from './facts.js';
import { isTimerPending } from './work.js';

/** Gives the node of the code behind a promise. */
export type NodeOf = (graph: GraphBuilder, record: PromiseRecord) => NodeId;

export function guardFacts(graph: GraphBuilder, guard: Guard, nodeOf: NodeOf): GuardFacts {
  const holders = guard.holders.filter((holder) => !holder.isOver);
  const asker = guard.claim?.asker;
  const isAskerWaiting = asker && !asker.settled && !holders.some(({ record }) => record === asker);
  const holderFacts = (holder: Holder): HolderFacts => ({
    kind: kindOf(holder),
    node: isFinished(holder) ? undefined : nodeOf(graph, holder.record),
    from: holder.from && holders.indexOf(holder.from),
    isUsers: callerAt(holder.finishedAt ?? holder.record.site)?.whose === 'user' && kindOf(holder) !== 'promise',
    outcome: holder.outcome,
    finishedAt: holder.finishedAt && framesOf(holder.finishedAt),
    wasOffered: holder.isTentative,
    cameLate: holder.cameLate,
    hasWaited: holder.hasWaited,
    isSubscribed: holder.record.subscribed,
    isUnseen: holder.record.detail?.isUnseen && !holder.record.settled,
    handOffs: holder.handOffs?.flatMap(handOffFacts),
  });
  const handOffFacts = (handOff: HandOff): HandOffFacts[] => {
    if (handOff.type === 'helper') {
      const { record } = handOff;
      return record.settled
        ? []
        : [{ type: 'helper', node: nodeOf(graph, record), isHandler: record.kind === 'derived' }];
    }
    if (handOff.type === 'listener') return handOff.isAttached() ? [{ type: 'listener' }] : [];
    const callsGuard = guard.identity !== 0 && handOff.callback === guard.identity;
    return isTimerPending(graph, handOff.timer) ? [{ type: handOff.type, callsGuard }] : [];
  };
  return {
    holders: holders.map(holderFacts),
    isLibrarys: guard.claim?.isLibrarys,
    isImplicit: guard.identity === 0,
    isUntracked: guard.isUntracked,
    asker: isAskerWaiting ? nodeOf(graph, asker) : undefined,
  };
}

function kindOf({ isCallback, record: { kind, detail, credit } }: Holder): HolderFacts['kind'] {
  if (isCallback) return 'callback';
  if (detail?.frame) return 'task';
  if (kind === 'derived') return 'handler';
  if (kind === 'all' || kind === 'allSettled' || kind === 'any') return 'combinator';
  return kind === 'function' || credit === 'unproven' ? 'function' : 'promise';
}

function isFinished(holder: Holder): boolean {
  const { record, hasLetGo, guard } = holder;
  if (record.detail?.frame && record.kind === 'derived') return hasLetGo;
  if (hasLetGo || record.settled) return true;
  if (record.waitsOn || record.rival?.waitsOn) return false;
  // A function whose promise was not seen finishes unseen: it is just no longer waiting for anything.
  if (record.detail?.isUnseen) return true;
  // One whose promise was guessed wrongly has settled its real one.
  return record.credit === 'unproven' && guard.holders.some((next) => hasAnswered(holder, next));
}

function hasAnswered(holder: Holder, { from, record, isTentative }: Holder): boolean {
  return from === holder && record.settled && !isTentative;
}
