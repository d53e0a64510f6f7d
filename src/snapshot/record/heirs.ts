import { framesOf } from '../../core/call-site.js';
import type { Keeper } from '../../record/guard.js';
import type { PromiseRecord } from '../../record/promise.js';

const WRAPPER_NAME = /^[#_]?(lock|acquire|begin|enter)/;

/**
 * Who has probably taken over a guard whose receiver finished without returning it. In these idioms that is no leak:
 * the receiver was only the first part of the critical section.
 */
export function heirsOf(keepers: Keeper[], isFinished: (keeper: Keeper) => boolean): PromiseRecord[] {
  const inheritors = keepers.filter(inherits);
  const running = inheritors.filter((keeper) => !isFinished(keeper)).map((keeper) => keeper.record);
  return running.length > 0 ? running : inheritors.flatMap(continuationsOf);
}

function inherits(keeper: Keeper): boolean {
  const { from } = keeper;
  if (keeper.isSure || !from) return true;
  return inherits(from) && (keeper.tentative || from.outcome !== 'empty' || passesOn(from, keeper));
}

function passesOn(from: Keeper, to: Keeper): boolean {
  // With no guard to pass, any link of a `then` chain can release.
  if (from.record.kind === 'derived') return to.record.kind === 'derived' && from.custody.guard === undefined;
  return !from.waited && (from.custody.claim?.resource.seen.byCaller === true || isBareWrapper(from));
}

/** As in `async lock() { await this.semaphore.acquire(); }`, the request was its last statement, and its name says so. */
function isBareWrapper({ finishedAt, custody }: Keeper): boolean {
  const [last] = framesOf(finishedAt);
  const [asked] = framesOf(custody.claim?.site);
  if (!last || !WRAPPER_NAME.test(last.function ?? '')) return false;
  return last.file === asked?.file && last.function === asked.function && last.line <= asked.line;
}

/** A handler whose result nobody uses goes on in the handlers that it added, as a compiled async function does. */
function continuationsOf({ record, handOffs = [] }: Keeper): PromiseRecord[] {
  if (record.kind !== 'derived' || record.subscribed) return [];
  return handOffs.flatMap((handOff) =>
    handOff.type === 'helper' && handOff.record.kind === 'derived' && !handOff.record.settled ? handOff.record : [],
  );
}
