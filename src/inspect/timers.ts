import type { HandleFact } from '../snapshot/facts.js';
import { type Locator, variablesOf } from './functions.js';
import { peek, peekNumber, peekObject, peekSymbol, view } from './peek.js';

const MAX_TIMERS = 1_000_000;
const MAX_IMMEDIATES = 10;

/** Every timer that has yet to fire, whether or not it keeps the process alive. */
export function pendingTimers(maxDelayMs = Infinity): object[] {
  const pending = new Set<object>();
  for (const list of view().timerLists()) {
    if (Number(peekNumber(list, 'msecs')) > maxDelayMs) continue;
    let timer = peekObject(list, '_idlePrev');
    for (
      ;
      timer && timer !== list && !pending.has(timer) && pending.size < MAX_TIMERS;
      timer = peekObject(timer, '_idlePrev')
    ) {
      pending.add(timer);
    }
  }
  return [...pending];
}

export function isRefed(timer: object): boolean {
  return peekSymbol(timer, 'refed') === true;
}

/** The first immediate in Node's queue that is the program's. A loop of them always has one there. */
export function nextImmediate(locator: Locator): HandleFact[] {
  const queue = variablesOf(view().timerCode()).get('immediateQueue');
  let immediate = peekObject(queue, 'head');
  for (let count = 0; immediate && count < MAX_IMMEDIATES; count++, immediate = peekObject(immediate, '_idleNext')) {
    const callback = isRefed(immediate) && locator.locate(peek(immediate, '_onImmediate'));
    if (callback) return [{ kind: 'immediate', stack: [], callback }];
  }
  return [];
}

export function timerFact(timer: object, locator: Locator): HandleFact {
  const repeats = Boolean(peek(timer, '_repeat'));
  const start = Number(view().timerOrigin()) + Number(peekNumber(timer, '_idleStart'));
  return {
    kind: repeats ? 'interval' : 'timer',
    stack: [],
    callback: locator.locate(peek(timer, '_onTimeout')),
    timeoutMs: peekNumber(timer, '_idleTimeout'),
    // An interval only knows when it last fired.
    since: repeats || Number.isNaN(start) ? undefined : Math.round(start),
  };
}
