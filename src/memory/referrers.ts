/** Follows pointers backwards: which objects refer to these? Each step is one pass over the pages that may. */
import type { Heap } from './heap.js';
import { ARRAY_START, type Tagged, WORD } from './objects.js';
import type { Page } from './pages.js';

export interface Reference {
  holder: Tagged;
  /** Of the field, in bytes. */
  offset: number;
}

/** Anything larger has a page to itself. */
const MAX_REGULAR_OBJECT = 1 << 17;
const MAX_REFERENCES = 64;
const MAX_STEPS = 24;
const MAX_REACHED = 20_000;
/** Native code holds an object in a node of four words. The nodes of a block are numbered, in this byte. */
const HANDLE = { size: 32, index: 10 };
const PROPERTY_ARRAY_LENGTH = 0x3ff;
/** A WeakMap's table has three counts, and then each key with its value. */
const FIRST_WEAK_KEY = ARRAY_START + 3 * WORD;

export class Referrers {
  readonly #heap: Heap;
  readonly #known = new Map<Tagged, Reference[]>();
  #bytesLeft: number;
  #freeSpaceType: number | undefined;

  /** It gives up when it has read `passes` times as much as the heap holds. */
  constructor(heap: Heap, passes: number) {
    this.#heap = heap;
    this.#bytesLeft = Math.max(sizeOf(heap.pages.all), 16 << 20) * passes;
  }

  /** Finds the references to all of `targets` at once. False if that would take too long. */
  find(targets: Iterable<Tagged>): boolean {
    const unknown = new Set([...targets].filter((target) => !this.#known.has(target)));
    const pages = this.#heap.pages.pointingNear(unknown);
    if ((this.#bytesLeft -= sizeOf(pages)) < 0) return false;
    for (const [target, references] of this.#scan(pages, unknown)) this.#known.set(target, references);
    return true;
  }

  /** After `find`. Garbage may be among the holders. */
  of(target: Tagged): Reference[] {
    return this.#known.get(target) ?? [];
  }

  /**
   * For each group, whether nothing can reach its `targets` but through one of its `keepers`, which are asleep or trusted.
   * It follows every reference back, and fails at a root. Then it reads all of memory, to check that it has missed none.
   */
  areSealed(groups: { targets: Tagged[]; isKeeper(object: Tagged): boolean }[]): boolean[] {
    const searches = groups.map(({ targets, isKeeper }) => ({
      isKeeper,
      reached: new Set(targets),
      next: targets,
      isOpen: false,
    }));
    const going = (): typeof searches => searches.filter(({ isOpen, next }) => !isOpen && next.length > 0);
    for (let steps = 0; going().length > 0; steps++) {
      const isFound = steps < MAX_STEPS && this.find(going().flatMap(({ next }) => next));
      for (const search of going()) {
        const references = search.next.map((target) => this.of(target));
        const holders = new Set(references.flat().map(({ holder }) => holder));
        search.next = [...holders].filter((holder) => !search.reached.has(holder) && !search.isKeeper(holder));
        for (const holder of search.next) search.reached.add(holder);
        search.isOpen =
          !isFound ||
          search.reached.size > MAX_REACHED ||
          references.some(({ length }) => length >= MAX_REFERENCES) ||
          search.next.some((holder) => this.#isRoot(holder));
      }
    }
    const all = new Set(searches.flatMap(({ isOpen, reached }) => (isOpen ? [] : [...reached])));
    if (all.size === 0) return searches.map(() => false);
    const [references, heldNatively] = [this.#scan(this.#heap.pages.all, all), this.#heldNatively(all)];
    return searches.map(
      ({ isOpen, reached, isKeeper }) =>
        !isOpen &&
        [...reached].every(
          (target) =>
            heldNatively?.has(target) === false &&
            references.get(target)!.every(({ holder }) => reached.has(holder) || isKeeper(holder)),
        ),
    );
  }

  /** Everything is reached from these. They only end a search early. */
  #isRoot(object: Tagged): boolean {
    const { objects, functions } = this.#heap;
    const { JSGlobalObject, Map: MapType, SharedFunctionInfo } = objects.types;
    if (objects.isContext(object)) return functions.nativeContextOf(object) === object;
    return [JSGlobalObject, MapType, SharedFunctionInfo].includes(objects.typeOf(object));
  }

  #scan(pages: Page[], targets: Set<Tagged>): Map<Tagged, Reference[]> {
    const found = new Map(Array.from(targets, (target): [Tagged, Reference[]] => [target, []]));
    if (targets.size === 0) return found;
    for (const page of pages) {
      this.#heap.pages.scan([page], targets, (address, target) => {
        const references = found.get(target)!;
        const reference = references.length < MAX_REFERENCES && this.#referenceAt(address, page);
        if (reference && !this.#isWeak(reference)) references.push(reference);
      });
    }
    return found;
  }

  /** The object around a word begins at the nearest map before it. If that ends too soon, the word is in freed space. */
  #referenceAt(address: number, page: Page): Reference | undefined {
    const { memory, objects, pages } = this.#heap;
    const isLarge = this.#sizeOf(page.start + 1) > MAX_REGULAR_OBJECT;
    const lowest = Math.max(page.start, address - MAX_REGULAR_OBJECT);
    let start = isLarge ? page.start : address - WORD;
    while (!isLarge && start >= lowest && !pages.isMap(memory.word(start))) start -= WORD;
    const holder = start + 1;
    const isCovered = start >= page.start && !objects.isString(holder) && address < start + this.#sizeOf(holder);
    return isCovered ? { holder, offset: address - start } : undefined;
  }

  /** One of V8's own objects whose size is not known is taken to reach as far as it could. */
  #sizeOf(object: Tagged): number {
    const { objects } = this.#heap;
    const type = objects.typeOf(object);
    const fixed = objects.sizeOfInstances(objects.mapOf(object));
    if (fixed > 0) return fixed;
    if (type === objects.types.PropertyArray)
      return ARRAY_START + (objects.lengthOf(object) & PROPERTY_ARRAY_LENGTH) * WORD;
    if (objects.isArrayOfValues(object) || objects.isContext(object))
      return ARRAY_START + objects.lengthOf(object) * WORD;
    return this.#isFreeSpace(object) ? 0 : MAX_REGULAR_OBJECT;
  }

  /** Newer V8s export no type for it. Its type is next to that of a filler, whose size is fixed at a word or two. */
  #isFreeSpace(object: Tagged): boolean {
    const { objects, pages } = this.#heap;
    this.#freeSpaceType ??=
      1 +
      objects.typeOfInstances(
        pages.all
          .flatMap(({ heap, maps }) => (heap === 0 ? maps : []))
          .find((map) => objects.sizeOfInstances(map) === WORD) ?? 0,
      );
    return objects.typeOf(object) === this.#freeSpaceType;
  }

  #isWeak({ holder, offset }: Reference): boolean {
    const { objects } = this.#heap;
    const { JSWeakRef, WeakCell } = objects.types;
    if ([JSWeakRef, WeakCell].includes(objects.typeOf(holder))) return true;
    return objects.isWeakTable(holder) && (offset - FIRST_WEAK_KEY) % (2 * WORD) === 0;
  }

  /** Those of `targets` that native code has a handle to. Undefined if there is too much memory to tell. */
  #heldNatively(targets: Set<Tagged>): Set<Tagged> | undefined {
    const { memory, pages } = this.#heap;
    const ranges = pages.otherRanges();
    const held = new Set<Tagged>();
    pages.scan(ranges ?? [], targets, (address, target) => {
      const [before, own, after] = [-1, 0, 1].map((step) => memory.u8(address + step * HANDLE.size + HANDLE.index));
      if (after === own! + 1 || before === own! - 1) held.add(target);
    });
    return ranges && held;
  }
}

function sizeOf(pages: Page[]): number {
  return pages.reduce((sum, { start, end }) => sum + end - start, 0);
}
