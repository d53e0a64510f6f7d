import type { PromiseRecord } from '../../record/records.js';

const ids = new WeakMap<object, string>();
let lastId = 0;

/** The same for `subject` in every snapshot. */
export function idOf(subject: object): string {
  if (!ids.has(subject)) ids.set(subject, `p${++lastId}`);
  return ids.get(subject)!;
}

/** A function is a new actor at each `await`, so that an id which lasts means that it has not moved. */
export function actorIdOf(record: PromiseRecord): string {
  return idOf(record.waitsOn ?? record);
}

/** Only if a snapshot has described it. Giving an id to each of a crowd would cost too much. */
export function knownActorIdOf(record: PromiseRecord): string | undefined {
  return ids.get(record.waitsOn ?? record);
}
