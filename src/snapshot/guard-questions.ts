/** The guards that reads of memory are asked about: how to find each on the heap, and how often it has been proved sealed. */
import { now } from '../core/clock.js';
import { take } from '../core/list.js';
import { context } from '../executor/context.js';
import type { ClaimRecord } from '../executor/records.js';
import type { GuardAnswers, GuardQuestion } from '../inspect/own-process.js';
import { contended } from '../record/resource.js';
import { idOf } from './record/ids.js';

const MAX_HOLDS = 600;
/** One read may have missed a guard as it was passed on. */
const READS_TO_AGREE = 2;

/** By the id of its `HeldByGuard`. */
const asked = new Map<string, { since: number; proofs: number }>();

/** `ids` are the guards that would confirm a finding if they were sealed. With no finding left, nothing is kept. */
export function askAboutGuards(ids: readonly string[], hasFindings: boolean): void {
  if (!hasFindings) asked.clear();
  for (const [id, { proofs }] of asked) if (proofs < READS_TO_AGREE && !ids.includes(id)) asked.delete(id);
  for (const id of ids) if (!asked.has(id)) asked.set(id, { since: now(), proofs: 0 });
}

/** Those that have yet to be proved often enough. */
export function openGuards(): { id: string; since: number; proofs: number }[] {
  return [...asked].flatMap(([id, state]) => (state.proofs < READS_TO_AGREE ? { id, ...state } : []));
}

export function sealedGuards(): string[] {
  return [...asked].flatMap(([id, { proofs }]) => (proofs >= READS_TO_AGREE ? id : []));
}

export function noteAnswers(questions: readonly GuardQuestion[], answers: GuardAnswers = {}): void {
  for (const { id } of questions) {
    const { since = now(), proofs = 0 } = asked.get(id) ?? {};
    const isSealed = answers[id]?.reach === 'stuck functions';
    // The read that first finds an unfollowed guard's holders counts too.
    if (isSealed || asked.has(id)) asked.set(id, { since, proofs: isSealed ? proofs + 1 : 0 });
  }
}

export function guardQuestions(): GuardQuestion[] {
  const ids = openGuards().map(({ id }) => id);
  if (ids.length === 0) return [];
  const recorded = [...contended]
    .flatMap(({ holders }) => take(holders, MAX_HOLDS))
    .flatMap(({ guard }) =>
      guard
        ? { id: idOf(guard.claim!), identity: guard.identity, holders: guard.holders.map(({ record }) => record) }
        : [],
    );
  const onExecutor = context.contended.members
    .flatMap(({ holds }) => take(holds, MAX_HOLDS))
    .map((claim) => ({ id: idOf(claim), claim, holders: holdingFrame(claim) }));
  return [...recorded, ...onExecutor].filter(({ id }) => ids.includes(id));
}

/** A future that has finished may have returned the guard. */
function holdingFrame({ frame }: ClaimRecord): object[] {
  while (frame?.isOver) frame = frame.heir;
  return frame ? [frame] : [];
}
