/** Recording for `pending` is on under `trace: all`, and for the length of a `dump --trace`. */
import { warnOnce } from '../../core/faults.js';
import { observeMethod, type Observer, type Undo } from '../../core/patch.js';
import { shared } from '../../core/shared.js';

export type { Undo };
/** Patches or subscribes, and gives what undoes that. */
type Recorder = () => Undo[];

const state = shared('pending-switch', () => ({
  users: 0,
  recorders: new Map<string, Recorder>(),
  undos: [] as Undo[],
}));

export function isRecording(): boolean {
  return state.users > 0;
}

/** Runs `recorder` whenever recording comes on, and now if it is on. The first copy of the package to give a name has it. */
export function whileRecording(name: string, recorder: Recorder): void {
  if (state.recorders.has(name)) return;
  state.recorders.set(name, recorder);
  if (isRecording()) begin(recorder);
}

/** Keeps recording on until the returned function is called, once. */
export function borrowRecording(): Undo {
  if (state.users++ === 0) [...state.recorders.values()].forEach(begin);
  return () => {
    if (--state.users === 0) for (const undo of state.undos.splice(0).reverse()) undo();
  };
}

/** Tells `after` of each call of a method that returns. */
export function afterEachCall(target: object, key: string, after: Observer['after']): Undo {
  return observeMethod(target, key, { after });
}

function begin(recorder: Recorder): void {
  try {
    state.undos.push(...recorder());
  } catch (error) {
    warnOnce('Some of what is pending will lack its line', error);
  }
}
