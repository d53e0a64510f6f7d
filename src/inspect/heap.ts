/** The walk of the heap, and the guard that says whether this process can afford one. */
import { types } from 'node:util';
import type { Mirror } from './mirror.js';

/** `if-cheap` walks only when the pause is short and there is memory to spare. */
export type HeapPolicy = 'never' | 'if-cheap' | 'always';

export interface HeapState {
  usedBytes: number;
  /** The most that V8 lets the heap grow to. */
  limitBytes: number;
  /** What the machine has left, or the container if that is less. */
  availableBytes: number;
}

const MB = 1 << 20;
const MAX_PAUSE_MS = 2000;
const BASE_PAUSE_MS = 100;
const PAUSE_MS_PER_MB = 25;
/** What the walk adds to the process, and to the heap itself, for each byte of heap. */
const MEMORY_PER_BYTE = 3;
const HEAP_PER_BYTE = 0.4;
const SAMPLE_SIZE = 32;

export function heapState(): HeapState {
  const heap = process.getBuiltinModule('node:v8').getHeapStatistics();
  return {
    usedBytes: heap.used_heap_size,
    limitBytes: heap.heap_size_limit,
    availableBytes: process.availableMemory(),
  };
}

/** Why the heap should not be walked without `--deep`, in sentences for the report. Undefined if it may be. */
export function objectionToWalk({ usedBytes, limitBytes, availableBytes }: HeapState): string | undefined {
  const pauseMs = BASE_PAUSE_MS + (PAUSE_MS_PER_MB * usedBytes) / MB;
  const neededBytes = usedBytes * MEMORY_PER_BYTE;
  const spareBytes = Math.min(availableBytes, ((limitBytes - usedBytes) * MEMORY_PER_BYTE) / HEAP_PER_BYTE);
  const isTight = neededBytes > spareBytes;
  if (pauseMs < MAX_PAUSE_MS && !isTight) return undefined;
  const megabytes = (bytes: number): string => `${Math.max(0, Math.round(bytes / MB))} MB`;
  return (
    `Await stacks may be missing: walking this heap of ${megabytes(usedBytes)} would pause the program for about ` +
    `${(pauseMs / 1000).toFixed(1)} s and take up to ${megabytes(neededBytes)} more` +
    (isTight ? `, which may get it killed, since only ${megabytes(spareBytes)} are to spare` : '') +
    '. `futurelock dump --deep` does it all the same.'
  );
}

/** The objects of this thread that belong to a class. It keeps them all alive, so drop it soon. */
export class Heap {
  readonly #byPrototype = new Map<object, object[]>();
  readonly #marked: object[] = [];

  /**
   * One walk for everything costs no more than one for promises alone. Of plain objects and functions, it keeps those that
   * have one of the fields in `marks`.
   */
  constructor(mirror: Mirror, marks: readonly string[]) {
    for (const object of mirror.instancesOf(Object.prototype)) {
      const prototype: object = Object.getPrototypeOf(object);
      if (prototype === Array.prototype) continue;
      if (prototype === Object.prototype || prototype === Function.prototype) {
        if (marks.some((mark) => Object.hasOwn(object, mark))) this.#marked.push(object);
        continue;
      }
      // The prototype of a subclass would crowd the real instances out of a sample.
      if (Object.hasOwn(object, 'constructor') && !types.isPromise(object)) continue;
      const group = this.#byPrototype.get(prototype);
      if (group) group.push(object);
      else this.#byPrototype.set(prototype, [object]);
    }
  }

  /** The objects that pass `test`. A class is skipped if none of a sample of its objects does. */
  filter(test: (object: object) => boolean): object[] {
    const groups = [...this.#byPrototype.values()].filter((group) => sampleOf(group, SAMPLE_SIZE).some(test));
    return [...groups, this.#marked].flatMap((group) => group.filter(test));
  }
}

/** At most `size` of `items`, evenly spread. */
export function sampleOf<T>(items: T[], size: number): T[] {
  if (items.length <= size) return items;
  return Array.from({ length: size }, (_, index) => items[Math.floor((index * items.length) / size)]!);
}
