/** Recording for `pending` is on under `trace: all`, and for the length of a `dump --trace`. */
import { warnOnce } from '../../core/faults.js';
import { type AnyFunction, patchMethod } from '../../core/patch.js';
import { shared } from '../../core/shared.js';

export type Undo = () => void;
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

/** Tells `note` of each call of a method that returns. `entry` is the wrapper, above which a stack is captured. */
export function afterEachCall(
  target: object,
  key: string,
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- whatever the method takes and gives
  note: (self: any, args: any[], result: any, entry: AnyFunction) => void,
): Undo {
  const before = Object.getOwnPropertyDescriptor(target, key);
  let wrapper: AnyFunction | undefined;
  let isOn = true;
  patchMethod(target, key, (original) => {
    return (wrapper = function entry(this: unknown, ...args: unknown[]): unknown {
      const result: unknown = Reflect.apply(original, this, args);
      try {
        if (isOn) note(this, args, result, entry);
      } catch (error) {
        warnOnce(`watching ${key}() failed`, error);
      }
      return result;
    });
  });
  return () => {
    // Whoever has wrapped the wrapper, or kept it, goes on calling it.
    isOn = false;
    if (Object.getOwnPropertyDescriptor(target, key)?.value !== wrapper) return;
    if (before) Reflect.defineProperty(target, key, before);
    else Reflect.deleteProperty(target, key);
  };
}

function begin(recorder: Recorder): void {
  try {
    state.undos.push(...recorder());
  } catch (error) {
    warnOnce('Some of what is pending will lack its line', error);
  }
}
