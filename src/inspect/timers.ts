import { performance } from 'node:perf_hooks';
import timers from 'node:timers';
import type { HandleFact } from '../snapshot/pending/facts.js';
import { type Locator, variablesOf } from './functions.js';
import { peek, peekNumber, peekObject, peekSymbol } from './peek.js';

// Kept from before a test runner's fake timers.
const { clearTimeout, setTimeout } = timers;
const elapsed = performance.now.bind(performance);

interface NodeTimers {
  /** One circular list for each delay. */
  lists: object;
  /** When the clock of `_idleStart` read zero, in milliseconds since the Unix epoch. */
  origin: number;
}

let found: NodeTimers | undefined;

/** Node lists its timers nowhere in public, but every timer's methods close over the lists. */
function nodeTimers(): NodeTimers {
  if (found) return found;
  const timer = setTimeout(() => {}, 1);
  const origin = performance.timeOrigin + elapsed() - (peekNumber(timer, '_idleStart') ?? 0);
  clearTimeout(timer);
  return (found = { lists: variablesOf(peek(timer, 'refresh')).get('timerListMap') ?? {}, origin });
}

/** Every timer that has yet to fire, whether or not it keeps the process alive. */
export function pendingTimers(): object[] {
  const pending: object[] = [];
  for (const list of Object.values(nodeTimers().lists)) {
    for (let timer = peekObject(list, '_idlePrev'); timer && timer !== list; timer = peekObject(timer, '_idlePrev')) {
      pending.push(timer);
    }
  }
  return pending;
}

export function isRefed(timer: object): boolean {
  return peekSymbol(timer, 'refed') === true;
}

export function timerFact(timer: object, locator: Locator): HandleFact {
  const repeats = Boolean(peek(timer, '_repeat'));
  const start = peekNumber(timer, '_idleStart');
  return {
    kind: repeats ? 'interval' : 'timer',
    stack: [],
    callback: locator.locate(peek(timer, '_onTimeout')),
    timeoutMs: peekNumber(timer, '_idleTimeout'),
    // An interval only knows when it last fired.
    since: repeats || start === undefined ? undefined : Math.round(nodeTimers().origin + start),
  };
}
