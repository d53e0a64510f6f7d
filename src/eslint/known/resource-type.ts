// The terms in which the tables of this folder describe a lock, queue or pool.
import type { File } from '../analysis/file.js';
import { entriesOf, memberOf, type Value } from '../analysis/values.js';

/** What a guard can do. A path is dotted, and empty for the guard itself. */
export interface GuardShape {
  /** The paths that release the guard when they are called. */
  readonly releasedBy: readonly string[];
  /** It is something to work with, such as a connection, so a helper that is given it usually only borrows it. */
  readonly isUsable?: boolean;
}

export interface Operation {
  /**
   * - `acquire` waits for a slot, and gives a guard.
   * - `run` waits for a slot, and runs its `jobs` there.
   * - `idle` waits until all slots are free, and `room` until the queue is short.
   * - `release` gives a slot back.
   * - `cancel` withdraws every request.
   */
  readonly role: 'acquire' | 'run' | 'idle' | 'room' | 'release' | 'cancel';
  readonly guard?: GuardShape;
  readonly jobs?: readonly Value[];
  /** By position, the guards that a job is given. With one, the slot is held until released, not until the job ends. */
  readonly jobGuards?: Readonly<Record<number, GuardShape>>;
  /** Which of the resource's locks is meant, if it has many. */
  readonly key?: Value;
  /** It may be held alongside others of its kind, as a read lock is. */
  readonly isShared?: boolean;
  /** The wait ends by itself, through a timeout or an abort signal. */
  readonly hasWayOut?: boolean;
  /** It reports to a callback, so there is nothing to await. */
  readonly isCallbackStyle?: boolean;
  /** It can still be changed, and asks for nothing until it is awaited. */
  readonly isBuilder?: boolean;
}

export interface ResourceType {
  readonly module: string;
  /** The classes and factories that make one, and the types that describe one. Empty for the default export. */
  readonly exports: readonly string[];
  readonly noun: string;
  /** How many can hold it at once, if the arguments that made it tell. */
  capacity(made: Arguments): number | undefined;
  /** By method name, with `()` for a call of the resource itself. */
  readonly methods: Readonly<Record<string, Operation | ((call: Arguments, made: Arguments) => Operation | undefined)>>;
  /** Recognises a request made through a query builder or a model, from the names called on the way to it. */
  chain?(names: readonly string[], call: Arguments): Operation | undefined;
  /** The property of a request that has its promise. */
  readonly promiseAt?: string;
}

/** The arguments of a call. A path such as `0.pool.max` names an argument, or an option inside one. */
export class Arguments {
  constructor(
    readonly file: File,
    /** Missing if the call is somewhere that we cannot see. */
    readonly values?: readonly Value[],
  ) {}

  /** The value at `path`: the constant `undefined` if it is surely absent. */
  at(path: string | number): Value {
    const [index, ...names] = String(path).split('.');
    const absent = this.file.constant(undefined);
    if (!this.values) return { kind: 'unknown' };
    return names.reduce(
      (object, name) => {
        const isAbsent = entriesOf(object)?.every((entry) => entry.name !== undefined && entry.name !== name);
        return object === absent || isAbsent ? absent : memberOf(object, name, this.file);
      },
      this.values[Number(index)] ?? absent,
    );
  }

  lacks(path: string | number): boolean {
    return this.at(path) === this.file.constant(undefined);
  }

  /** Whether any of these options is set, or could be. */
  maySet(...paths: string[]): boolean {
    return paths.some((path) => !this.lacks(path));
  }

  number(path: string | number, whenAbsent?: number): number | undefined {
    const value = this.at(path);
    if (value.kind !== 'constant') return undefined;
    return typeof value.value === 'number' ? value.value : whenAbsent;
  }

  functions(): Value[] {
    return (this.values ?? []).filter(({ kind }) => kind === 'function');
  }
}
