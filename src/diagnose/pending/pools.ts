/** Puts into words the pools, queues and locks that were recognised on the heap. */
import { numeral } from '../../core/numeral.js';
import type { PoolFact } from '../../snapshot/pending/facts.js';
import { type Draft, RANK } from './draft.js';

const HINT = 'Look for holders that never release it, or that ask for it again while they hold it.';

/** `pg pool: 10 of 10 in use, 84 waiting`. */
function poolLabel({ name, inUse, capacity, waiting }: PoolFact): string {
  const of = capacity === undefined ? '' : ` of ${numeral(capacity)}`;
  return `${name}: ${inUse === undefined ? '' : `${numeral(inUse)}${of} in use, `}${numeral(waiting)} waiting`;
}

/** For a wait that stands in the pool's queue. */
export function poolBottom(pool: PoolFact): Pick<Draft, 'label' | 'hint' | 'rank'> {
  return { label: poolLabel(pool), hint: HINT, rank: RANK.blocking };
}

export function poolDraft(pool: PoolFact): Draft {
  // With nothing in use it has been paused, as a framework's list of shutdown hooks is.
  const isBacklogged = pool.waiting > 0 && pool.inUse !== 0;
  return {
    type: 'handle',
    label: poolLabel(pool),
    count: 1,
    stack: [],
    hint: isBacklogged ? HINT : undefined,
    rank: isBacklogged ? RANK.wait : RANK.idle,
  };
}
