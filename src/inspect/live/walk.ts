/** The inspector's walk of the heap, and the guard that says whether this process can afford one. */
import { types } from 'node:util';
import { MARK_OF_A_FETCH } from '../leads.js';
import { type Mirror, withMirror } from '../mirror.js';
import { MARKS_OF_POOLS } from '../pools.js';
import { type Found, sampleOf } from '../view.js';

/** `if-cheap` walks only when the pause is short. */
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
const HEAP_PER_BYTE = 1.5;
/** V8's limit counts its young space, in which the walk's results cannot stay. */
const MAX_YOUNG_BYTES = 192 * MB;
const MAX_YOUNG_SHARE = 0.75;
const NO_INSPECTOR = 'Await stacks are missing, since this Node has no inspector or is not permitted to use it.';
const SAMPLE_SIZE = 32;

function heapState(): HeapState {
  const heap = process.getBuiltinModule('node:v8').getHeapStatistics();
  return {
    usedBytes: heap.used_heap_size,
    limitBytes: heap.heap_size_limit,
    availableBytes: process.availableMemory(),
  };
}

export function walkHeap(policy: HeapPolicy): { heap?: Found; unseen: string[] } {
  if (policy === 'never') return { unseen: [] };
  const objection = objectionToWalk(heapState(), policy);
  if (objection) return { unseen: [objection] };
  const heap = withMirror((mirror) => new Heap(mirror, [...MARKS_OF_POOLS, MARK_OF_A_FETCH]));
  return { heap, unseen: heap ? [] : [NO_INSPECTOR] };
}

/** Why the heap should not be walked, in sentences for the report. No policy allows a walk that could end the process. */
export function objectionToWalk(
  { usedBytes, limitBytes, availableBytes }: HeapState,
  policy: HeapPolicy,
): string | undefined {
  const megabytes = (bytes: number): string => `${Math.round(bytes / MB)} MB`;
  const walking = `Await stacks may be missing: walking this heap of ${megabytes(usedBytes)}`;
  if (usedBytes * (1 + HEAP_PER_BYTE) > limitBytes - Math.min(MAX_YOUNG_BYTES, limitBytes * MAX_YOUNG_SHARE)) {
    return `${walking} could take it past V8's limit of ${megabytes(limitBytes)}, and end the process.`;
  }
  if (usedBytes * MEMORY_PER_BYTE > availableBytes) {
    return `${walking} could take more than the ${megabytes(availableBytes)} that are free, and get the process killed.`;
  }
  const pauseMs = BASE_PAUSE_MS + (PAUSE_MS_PER_MB * usedBytes) / MB;
  if (policy === 'always' || pauseMs < MAX_PAUSE_MS) return undefined;
  return `${walking} would pause the program for about ${(pauseMs / 1000).toFixed(1)} s. \`futurelock dump --deep\` does it all the same.`;
}

/** The objects of this thread that belong to a class. It keeps them all alive, so drop it soon. */
class Heap implements Found {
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
