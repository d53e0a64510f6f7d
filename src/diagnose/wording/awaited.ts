/** Puts into words what is at the bottom of an await stack. */
import { numeral } from '../../core/quantities.js';
import { isLibraryFile, packageNameOf } from '../../core/stack.js';
import type { Awaited, EventFact, HandleFact, PoolFact, ResolverHolder } from '../../snapshot/facts.js';
import { folded, libraryOf } from '../lines.js';
import { type Draft, RANK, type Related } from '../pending-entry.js';
import { childOf, handleHint, handleLabel, handleNotes, inPackages, OPEN_STDIN } from './handles.js';

type AwaitedText = Pick<Draft, 'label' | 'notes' | 'related' | 'hint' | 'rank' | 'child'>;

const MAX_EVENTS = 3;
/** What a listening server has yet to emit. A wait for any other event, such as `listening`, is no wait by design. */
const SERVING_EVENTS = new Set('close error connection secureConnection request upgrade session stream'.split(' '));
/** Behind `events.on`, readline and a stream's iterator. */
const ITERATORS = new Set(['events.next', 'streams/readable.createAsyncIterator']);
const MODULE_LOADER = 'modules/esm/';
/** The function that `promisify` returns is in this module, under the name of the one that it wraps. */
const PROMISIFIED = 'util.';
const STREAM_END = 'stream/promises.';
const HINTS = {
  stream: 'Check that the source ends, and that each transform, flush and write of yours calls back on every path.',
  callback: 'Check that every path through that function calls back. If it is async, await it without promisify.',
  cycle: 'These functions await each other. Take one of the awaits out.',
  thenable:
    'An object with a `then` method is awaited as if it were a promise. If it is not meant to be one, rename `then`, or return the object inside another.',
  promise: 'Check that every path through the code that made the promise calls resolve or reject.',
  event: 'If the event can fire before this line, check the state first. Otherwise find what should emit it.',
  gone: "Check whether the emitter has ended before you listen, and settle on its other endings too: 'error', and 'exit' or 'close'.",
  pipes: "A child's 'close' also waits for its pipes, and comes only once. Listen from the start, or wait for 'exit'.",
  unread: 'A stream ends only once it has been read. Start its reader, and whatever reads from that, before you wait.',
  module:
    'A module cannot finish before the modules that it imports. Move what they share into a third, or do not await this import() at the top level.',
  race: 'A race with no inputs never settles. Check for an empty list first.',
  pool: 'Look for holders that never release it, or that ask for it again while they hold it.',
  poll: 'Give the loop a deadline, and check that its condition can still come true.',
};

export function describeAwaited(on: Awaited | undefined, isPolling: boolean, takenAt: number): AwaitedText {
  if (!on) return { label: 'a promise', rank: RANK.wait };
  if (on.pool) return { label: poolLabel(on.pool), hint: HINTS.pool, rank: RANK.blocking };
  if (on.resource) return { label: on.resource, rank: RANK.wait };
  if (on.imports) return importText(on.imports, on.kind === 'cycle');
  const stack = folded(on.stack);
  if (on.kind === 'cycle') return { label: 'itself', hint: HINTS.cycle, rank: RANK.deadEnd };
  // A library's own kind of promise is a thenable too, and its `then` is not at fault.
  const maker = on.kind === 'thenable' && on.holder?.at && packageNameOf(on.holder.at.file);
  if (maker) return { label: `a promise made with ${maker}`, rank: RANK.wait };
  if (on.kind === 'thenable') {
    const label = 'a thenable, whose `then` has not called back';
    return { label, related: [{ caption: 'returned by', stack }], hint: HINTS.thenable, rank: RANK.wait };
  }

  const { handles = [], isCollected, isDropped, holder } = on;
  const events = tellingEvents(on.events ?? []);
  const listening = events.filter(({ state }) => state !== 'removed');
  const isServing = listening.length === 0 || listening.some(({ name }) => SERVING_EVENTS.has(name));
  const live = handles.filter(({ kind, isOver }) => (!isOver || kind === 'pipe') && (isServing || kind !== 'server'));
  // Beside anything else, a timer is only the time-out.
  const handle = live.find((each) => !isTimer(each)) ?? (listening.length === 0 && !holder ? live[0] : undefined);
  const library = libraryOf(on.stack);
  const isGone = listening.length > 0 && listening.every(({ state }) => state);
  const isDeadEnd = isCollected || isDropped || (isGone && live.length === 0);
  const related: Related[] = [{ caption: 'made at', stack }, ...(holder ? holderLines(holder) : [])];
  const notes = [
    isCollected && 'its resolver was collected, so nothing can settle it',
    isDropped && 'nothing that could call it holds its resolver, so this wait can never end',
    holder && holderNote(holder),
    ...(handle ? handleNotes(handle, takenAt) : events.map(eventNote)),
    ...handles.map((each) => each !== handle && sideNote(each)),
  ];

  if (handle) {
    const isSleep = isTimer(handle);
    related.push({ caption: handle.socket?.exchange ? 'sent at' : 'started at', stack: folded(handle.stack) });
    const hint = isPolling && isSleep ? HINTS.poll : hintFor(handle);
    const rank = isSleep && !isPolling ? RANK.sleep : handle.kind === 'server' ? RANK.idle : RANK.wait;
    const label = handleLabel(handle) + inPackages(handle.stack.length > 0 ? handle.stack : on.stack);
    return { label, notes, related, hint, rank, child: childOf(handle) };
  }
  if (listening.length > 0) {
    const label = `an event, ${[...new Set(listening.map(({ name }) => `"${name}"`))].join(' or ')}`;
    // Signals and messages to the process come from outside, whenever they like.
    if (listening.every(({ emitter }) => emitter === 'process')) return { label, related, rank: RANK.idle };
    return {
      label: label + inPackages(on.stack),
      notes,
      related,
      hint: library ? undefined : eventHint(listening),
      rank: isDeadEnd ? RANK.deadEnd : RANK.wait,
    };
  }
  const rank = isDeadEnd ? RANK.deadEnd : RANK.wait;
  if (library) return { label: `a promise inside ${library}`, notes, related, rank };
  if (on.api && ITERATORS.has(on.api)) return { label: 'the next item of a `for await`', notes, related, rank };
  if (on.api?.startsWith(MODULE_LOADER) && on.builtin === 'waitAsync')
    return { label: "an import(), which waits for the loader's thread", rank };
  if (on.api?.startsWith(MODULE_LOADER)) return { label: 'an import()', related, rank };
  if (on.api?.startsWith(PROMISIFIED)) {
    return { label: 'the callback of a promisified function', notes, related, hint: HINTS.callback, rank };
  }
  if (on.api?.startsWith(STREAM_END)) return { label: `Node's ${on.api}`, notes, related, hint: HINTS.stream, rank };
  if (on.api) return { label: `Node's ${on.api}`, notes, related, hint: isPolling ? HINTS.poll : undefined, rank };
  if (on.kind === 'native')
    return {
      label: on.builtin ? `the built-in ${on.builtin}()` : 'a call of native code',
      related,
      hint: on.builtin === 'race' ? HINTS.race : undefined,
      rank,
    };
  // Whoever holds the resolver, or was called with it, has to call it. So the code that made the promise is not at fault.
  const isHandedOn = holder ?? handles.find((each) => libraryOf(each.stack));
  return stack.length > 0
    ? { label: 'a new Promise', notes, related, hint: isHandedOn ? undefined : HINTS.promise, rank }
    : { label: 'a promise', notes, related, hint: isDropped ? HINTS.promise : undefined, rank };
}

/** `files` lead from the module that is being imported to one that is suspended. */
function importText(files: string[], isCycle: boolean): AwaitedText {
  const [first, ...rest] = files.map((file) =>
    file
      .split(/[\\/]/)
      .slice(isLibraryFile(file) ? -2 : -1)
      .join('/'),
  );
  const chain = rest.length > 0 ? `${first} imports ${rest.join(', which imports ')}, which` : first;
  return {
    label: `an import() of ${first}`,
    notes: [`the module ${chain} is waiting at a top-level await${isCycle ? ' for this very import()' : ''}`],
    hint: isCycle ? HINTS.module : undefined,
    rank: isCycle ? RANK.deadEnd : RANK.sleep,
  };
}

function holderNote({ kind, name, owner, isEntry, at }: ResolverHolder): string {
  if (kind === 'function') return 'its resolver is held by another function, which is waiting too';
  if (kind === 'then') return 'its resolver is held by a callback that waits for another promise';
  const place =
    kind === 'variable'
      ? `the variable \`${name}\``
      : `${name ? `the field \`${name}\`` : 'a field'} of ${owner ?? 'an object'}`;
  return `its resolver is held ${isEntry ? 'in an entry of' : 'by'} ${place}${inPackages(at ? [at] : [])}`;
}

function holderLines({ kind, at, callback }: ResolverHolder): Related[] {
  const caption = kind === 'function' ? 'held at' : kind === 'field' ? 'class at' : 'used at';
  return [
    { caption: 'callback at', stack: callback ? [callback] : [] },
    { caption, stack: at ? [at] : [] },
  ];
}

function eventHint(listening: EventFact[]): string | undefined {
  if (listening.some(({ name, state }) => name === 'close' && state === 'exited')) return HINTS.pipes;
  if (listening.some(({ hasUnreadData }) => hasUnreadData)) return HINTS.unread;
  const isGone = listening.every(({ state }) => state) && listening.some(({ state }) => state !== 'collected');
  // A class has its own rules for when it emits, and a plain emitter only has the program's.
  return isGone ? HINTS.gone : listening.every(({ emitter }) => emitter === 'EventEmitter') ? HINTS.event : undefined;
}

/** How to let go of a handle is no advice for whoever waits for it. */
function hintFor(handle: HandleFact): string | undefined {
  if (handle.hasOpenStdin) return OPEN_STDIN;
  return handle.socket?.exchange || handle.kind === 'pipe' ? handleHint(handle) : undefined;
}

function isTimer({ kind }: HandleFact): boolean {
  return kind === 'timer' || kind === 'interval';
}

/** Nearly every wait listens for `error` as well. */
function tellingEvents(events: EventFact[]): EventFact[] {
  const wanted = events.filter(({ name }) => name !== 'error');
  return (wanted.length > 0 ? wanted : events).slice(0, MAX_EVENTS);
}

function eventNote({ name, emitter = 'emitter', state, exit, hasUnreadData }: EventFact): string | undefined {
  switch (state) {
    case 'removed':
      return `its listener for "${name}" has run or been removed`;
    case 'exited': {
      const how = exit === undefined ? '' : typeof exit === 'number' ? ` with code ${exit}` : ` on ${exit}`;
      return `the ${emitter === 'Worker' ? 'worker' : 'child'} has exited${how}`;
    }
    case 'collected':
      return `the ${emitter} was collected`;
    case 'closed':
    case 'ended':
      return `the ${emitter} has already ${state}`;
    default:
      if (hasUnreadData) return `the ${emitter} has data that is not being read`;
      return emitter === 'emitter' || emitter === 'EventEmitter' ? undefined : `the emitter is of class ${emitter}`;
  }
}

/** For what the promise's executor started besides. */
function sideNote(handle: HandleFact): string {
  const ending = isTimer(handle) ? 'has fired or been cleared' : handle.kind === 'child' ? 'has exited' : 'has closed';
  return `it started ${handleLabel(handle)}${inPackages(handle.stack)}, which ${handle.isOver ? ending : 'is still pending'}`;
}

/** `pg pool: 10 of 10 in use, 84 waiting`. */
function poolLabel({ name, inUse, capacity, waiting }: PoolFact): string {
  const of = capacity === undefined ? '' : ` of ${numeral(capacity)}`;
  return `${name}: ${inUse === undefined ? '' : `${numeral(inUse)}${of} in use, `}${numeral(waiting)} waiting`;
}

export function poolDraft(pool: PoolFact): Draft {
  // With nothing in use it has been paused, as a framework's list of shutdown hooks is.
  const isBacklogged = pool.waiting > 0 && pool.inUse !== 0;
  return {
    type: 'handle',
    label: poolLabel(pool),
    count: 1,
    stack: [],
    hint: isBacklogged ? HINTS.pool : undefined,
    rank: isBacklogged ? RANK.wait : RANK.idle,
  };
}
