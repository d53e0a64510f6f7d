/** Copies what is known of the promise at the bottom of an await stack. */
import { isPrograms, type Place, programFrames, type Stack } from '../../core/call-site.js';
import { isWorker } from '../../inspect/handles.js';
import { classNameOf, peekObject } from '../../inspect/peek.js';
import type { ProgramText } from '../../inspect/program-text.js';
import { handleOf, isStreamSocket } from '../../inspect/sockets.js';
import { hasUnreadData, troubleNear } from '../../inspect/streams.js';
import { isAttached } from '../../record/listeners.js';
import type { Listened, PromiseRecord } from '../../record/records.js';
import type { Awaited, EventFact } from '../facts.js';
import type { Look } from '../look.js';
import { exitOf, startedFacts } from './handles.js';

/** What settles a promise that waits for no other. Nothing for a function that is about to run, or whose `await` was missed. */
export function settlerOf({ kind, credit, waitsOn, detail }: PromiseRecord): Awaited['kind'] | undefined {
  if (credit === 'adopting') return waitsOn ? undefined : 'thenable';
  if (detail?.inputs) return detail.inputs.length === 0 ? 'native' : undefined;
  if (detail?.maker) return credit === 'none' ? 'native' : undefined;
  return kind === 'bare' ? 'promise' : undefined;
}

/** For a function, where that begins. */
export function madeAt({ site, detail }: PromiseRecord): Stack {
  if (detail?.maker) return isPrograms(detail.maker) ? [detail.maker.frame] : [];
  return detail?.made && !detail.made.isOurs ? programFrames(site) : [];
}

export function awaitedOf(leaf: PromiseRecord, look: Look, text: ProgramText): Awaited {
  const kind = settlerOf(leaf) ?? 'promise';
  const stack = madeAt(leaf);
  const { maker, made } = leaf.detail ?? {};
  if (kind === 'native') {
    // Of the combinators, only a race waits when it has no inputs.
    if (!maker || maker.whose === 'engine') return { kind, stack, builtin: maker?.frame.function ?? 'race' };
    return { kind, stack, api: nodeFunctionAt([maker]) };
  }
  if (kind === 'thenable' || !made) return { kind, stack };
  return {
    kind,
    stack,
    api: made.isOurs ? undefined : nodeFunctionAt(leaf.site!.places!),
    isCollected: made.promise.deref() === undefined,
    events: made.listened?.map((listened) => eventFact(listened, text.event(listened.event, stack))),
    near: made.listened && troubleNear(made.listened.flatMap(({ emitter }) => emitter.deref() ?? [])),
    handles: made.started && startedFacts(made.started, look),
  };
}

/** The function of Node's that the program called, if `places` are inside one: `fs/promises.readFile`, `fetch`. */
function nodeFunctionAt(places: readonly Place[]): string | undefined {
  const caller = places.findIndex(isPrograms);
  const called = places.slice(0, caller < 0 ? undefined : caller).findLast(({ whose }) => whose === 'node');
  if (!called) return undefined;
  const { file, function: name } = called.frame;
  const module = file.replace(/^node:(internal\/)?/, '');
  if (!name) return module;
  // These hold globals, whose files mean nothing to a reader.
  return /^(deps|bootstrap|process)\//.test(module) ? name : `${module}.${name}`;
}

function eventFact(listened: Listened, name: string): EventFact {
  const emitter = listened.emitter.deref();
  if (!emitter) return { name, state: 'collected' };
  const fact = {
    name,
    emitter: emitter === process ? 'process' : isWorker(emitter) ? 'Worker' : classNameOf(emitter),
  };
  const exit = exitOf(emitter);
  if (!isAttached(listened)) return { ...fact, state: 'removed' };
  if (exit) return { ...fact, state: 'exited', ...exit };
  return { ...fact, state: streamStateOf(emitter), hasUnreadData: hasUnreadData(emitter) || undefined };
}

export function streamStateOf(emitter: object): EventFact['state'] {
  if (isStreamSocket(emitter)) return handleOf(emitter) ? undefined : 'closed';
  // The getters of these two classes are Node's own.
  const states = ['_readableState', '_writableState'].flatMap((key) => {
    const state = peekObject(emitter, key) as
      { closed?: boolean; endEmitted?: boolean; finished?: boolean } | undefined;
    return state && /^(Read|Writ)ableState$/.test(classNameOf(state) ?? '') ? [state] : [];
  });
  if (states.length === 0) return undefined;
  if (states.every((state) => state.endEmitted ?? state.finished)) return 'ended';
  return states.some(({ closed }) => closed) ? 'closed' : undefined;
}
