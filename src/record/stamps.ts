/** Private fields on the program's objects: as fast as properties, ten times faster than a WeakMap, and invisible. */
import { PromiseRecord } from './records.js';

/** A subclass puts its private fields on `target`. */
export class Returning {
  constructor(target: object) {
    return target;
  }
}

/** A class of its own, since V8 optimises each for the kinds of object that it has seen. */
class PromiseStamp extends Returning {
  readonly #record: PromiseRecord;

  constructor(promise: object, record: PromiseRecord) {
    super(promise);
    this.#record = record;
  }

  static read(promise: object): PromiseRecord | undefined {
    return #record in promise ? promise.#record : undefined;
  }
}

export const recordOf = PromiseStamp.read;

export function stamp(promise: object, record: PromiseRecord): PromiseRecord {
  new PromiseStamp(promise, record);
  return record;
}

/** The record of a promise that may have been made before the hooks were on. */
export function ensureRecord(promise: object, unseen?: PromiseRecord): PromiseRecord {
  const known = recordOf(promise);
  if (known) return known;
  const record = unseen ?? new PromiseRecord('bare', undefined, undefined);
  return Object.isExtensible(promise) ? stamp(promise, record) : record;
}

export interface Field<T> {
  get(target: object): T | undefined;
  set(target: object, value: T): void;
}

/** A new private field, for any object. It runs no proxy's trap. */
export function privateField<T>(): Field<T> {
  const ofFrozen = new WeakMap<object, T>();
  let hasFrozen = false;
  class Stamp extends Returning {
    #value: T | undefined;

    static get(target: object): T | undefined {
      return #value in target ? target.#value : hasFrozen ? ofFrozen.get(target) : undefined;
    }

    static set(target: object, value: T): void {
      try {
        (#value in target ? target : new Stamp(target)).#value = value;
      } catch {
        hasFrozen = true;
        ofFrozen.set(target, value);
      }
    }
  }
  return Stamp;
}

/** A field of its own name, by which a read of memory finds a guard. */
class IdentityStamp extends Returning {
  readonly #guardIdentity = ++lastIdentity;

  static read(value: object): number {
    return #guardIdentity in value ? value.#guardIdentity : (frozenIdentities.get(value) ?? 0);
  }
}

const frozenIdentities = new WeakMap<object, number>();
let lastIdentity = 0;

/** A number that stands for `value`, so that it can be recognised without being kept. Zero for a primitive. */
export function identify(value: unknown): number {
  if (Object(value) !== value) return 0;
  if (identityOf(value)) return identityOf(value);
  try {
    new IdentityStamp(value as object);
  } catch {
    frozenIdentities.set(value as object, ++lastIdentity);
  }
  return lastIdentity;
}

/** Zero for what has not been identified. */
export function identityOf(value: unknown): number {
  return Object(value) === value ? IdentityStamp.read(value as object) : 0;
}
