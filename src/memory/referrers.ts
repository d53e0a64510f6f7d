/** Follows pointers backwards: which objects refer to these? Each step is one pass over the pages that may. */
import type { Heap } from './heap.js';
import { ARRAY_START, type Tagged, WORD } from './objects.js';
import { isInUse, type Page, type Range } from './pages.js';

export interface Reference {
  holder: Tagged;
  /** Of the field, in bytes. */
  offset: number;
  /** The holder's, when the reference was found. */
  map: Tagged;
}

/** Anything larger has a page to itself. */
const MAX_REGULAR_OBJECT = 1 << 17;
const MAX_REFERENCES = 2000;
const SMALL_HEAP = 100 << 20;
const MAX_STEPS = 40;
const MAX_REACHED = 20_000;
/** Native code holds an object in a node of four words. The 256 nodes of a block are numbered, in this byte. */
const HANDLE = { size: 32, index: 10 };
const PROPERTY_ARRAY_LENGTH = 0x3ff;
/** A WeakMap's table has three counts, and then each key with its value. */
const FIRST_WEAK_KEY = ARRAY_START + 3 * WORD;

export class Referrers {
  readonly #heap: Heap;
  readonly #known = new Map<Tagged, Reference[]>();
  /** Those with more references than are followed. */
  readonly #crowded = new Set<Tagged>();
  #bytesLeft: number;
  #freeSpaceType: number | undefined;

  /** It gives up when it has read `passes` times as much as the heap holds. */
  constructor(heap: Heap, passes: number) {
    this.#heap = heap;
    this.#bytesLeft = Math.max(sizeOf(heap.pages.all), SMALL_HEAP) * passes;
  }

  /** Finds the references to all of `targets` at once. False if that would take too long. */
  find(targets: Iterable<Tagged>): boolean {
    const unknown = new Set([...targets].filter((target) => !this.#known.has(target)));
    return this.#read(this.#heap.pages.pointingNear(unknown).filter(isInUse), unknown);
  }

  /** After `find`. Garbage may be among the holders. */
  of(target: Tagged): Reference[] {
    return this.#known.get(target) ?? [];
  }

  /**
   * For each group, whether nothing can reach its `targets` but through a keeper, which is asleep or trusted. It follows every
   * reference back, and fails at a root. The quick search may miss a new reference, so all of memory is then read to check it.
   */
  areSealed(groups: { targets: Tagged[]; isKeeper(object: Tagged): boolean }[]): boolean[] {
    const searches = groups.map(({ targets, isKeeper }) => ({
      targets,
      isKeeper,
      reached: new Set(targets),
      isOpen: false,
    }));
    const checked = new Set<Tagged>();
    const reachedBut = (known: { has(object: Tagged): boolean }): Set<Tagged> =>
      new Set(
        searches.flatMap(({ isOpen, reached }) => (isOpen ? [] : [...reached].filter((each) => !known.has(each)))),
      );
    for (let steps = 0; ; steps++) {
      for (const search of searches)
        search.isOpen ||= !this.#extend((search.reached = new Set(search.targets)), search.isKeeper);
      const [unknown, unchecked] = [reachedBut(this.#known), reachedBut(checked)];
      if (unchecked.size === 0) break;
      const isRead = unknown.size > 0 ? this.find(unknown) : this.#read(this.#heap.pages.all, unchecked);
      if (!isRead || steps === MAX_STEPS) {
        for (const search of searches) search.isOpen ||= [...search.reached].some((each) => !checked.has(each));
        break;
      }
      if (unknown.size === 0) for (const object of unchecked) checked.add(object);
    }
    const all = reachedBut(new Set());
    const heldNatively = all.size > 0 ? this.#heldNatively(all) : undefined;
    return searches.map(
      ({ isOpen, reached }) => !isOpen && [...reached].every((each) => heldNatively?.has(each) === false),
    );
  }

  /** Adds the known holders of what is `reached`, and theirs. False if that comes to a root, or to too many to follow. */
  #extend(reached: Set<Tagged>, isKeeper: (object: Tagged) => boolean): boolean {
    for (const object of reached) {
      if (this.#crowded.has(object) || this.#isRoot(object) || reached.size > MAX_REACHED) return false;
      for (const reference of this.of(object)) {
        const { holder } = reference;
        if (!reached.has(holder) && !this.#isMoot(reference, object, reached) && !isKeeper(holder)) reached.add(holder);
      }
    }
    return true;
  }

  /** A WeakMap's value lives no longer than its key. And what was garbage may have been overwritten by something that is alive. */
  #isMoot({ holder, offset, map }: Reference, target: Tagged, reached: Set<Tagged>): boolean {
    const { objects, pages } = this.#heap;
    if (objects.field(holder, offset) !== target) return objects.mapOf(holder) !== map && !pages.mayHaveMoved(holder);
    const key = objects.isWeakTable(holder) ? objects.field(holder, offset - WORD) : undefined;
    return key !== undefined && reached.has(key);
  }

  /** Everything is reached from these. They only end a search early. A map is not one, since many are garbage. */
  #isRoot(object: Tagged): boolean {
    const { objects, functions } = this.#heap;
    const { JSGlobalObject, SharedFunctionInfo } = objects.types;
    if (objects.isContext(object)) return functions.nativeContextOf(object) === object;
    return [JSGlobalObject, SharedFunctionInfo].includes(objects.typeOf(object));
  }

  #isMap(object: Tagged): boolean {
    const { objects } = this.#heap;
    return objects.typeOf(object) === objects.types.Map;
  }

  #read(pages: Page[], targets: Set<Tagged>): boolean {
    if ((this.#bytesLeft -= sizeOf(pages)) < 0) return false;
    for (const target of targets) this.#known.set(target, []);
    this.#heap.memory.forget();
    this.#heap.pages.scan(pages, targets, (address, target, _halves, _index, page) => {
      const references = this.#known.get(target)!;
      if (references.length >= MAX_REFERENCES) return void this.#crowded.add(target);
      // A word that points to a map may be the first of an instance.
      if (this.#isMap(target)) references.push({ holder: address + 1, offset: 0, map: target });
      const reference = this.#referenceAt(address, page);
      if (reference && !this.#isWeak(reference)) references.push(reference);
    });
    return true;
  }

  /** The object around a word begins at the nearest map before it. If that ends too soon, the word is in freed space. */
  #referenceAt(address: number, page: Range): Reference | undefined {
    const { memory, objects, pages } = this.#heap;
    const isLarge = this.#sizeOf(page.start + 1) > MAX_REGULAR_OBJECT;
    const lowest = Math.max(page.start, address - MAX_REGULAR_OBJECT);
    let start = isLarge ? page.start : address - WORD;
    while (!isLarge && start >= lowest && !pages.isMap(memory.word(start))) start -= WORD;
    const holder = start + 1;
    const isCovered = start >= page.start && !objects.isString(holder) && address < start + this.#sizeOf(holder);
    return isCovered ? { holder, offset: address - start, map: objects.mapOf(holder) } : undefined;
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

  /** A frame of a captured stack keeps its receiver too, but gives no program a way to use it. */
  #isWeak({ holder, offset }: Reference): boolean {
    const { objects } = this.#heap;
    const { CallSiteInfo, JSWeakRef, WeakCell } = objects.types;
    if ([CallSiteInfo, JSWeakRef, WeakCell].includes(objects.typeOf(holder))) return true;
    return objects.isWeakTable(holder) && (offset - FIRST_WEAK_KEY) % (2 * WORD) === 0;
  }

  /** Those of `targets` that native code has a handle to. Undefined if there is too much memory to tell. */
  #heldNatively(targets: Set<Tagged>): Set<Tagged> | undefined {
    const { memory, pages } = this.#heap;
    const ranges = pages.otherRanges();
    const held = new Set<Tagged>();
    pages.scan(ranges ?? [], targets, (address, target) => {
      const first = address - memory.u8(address + HANDLE.index) * HANDLE.size;
      const isNumbered = (node: number): boolean => memory.u8(first + node * HANDLE.size + HANDLE.index) === node;
      if ([0, 1, 2, 100, 255].every(isNumbered)) held.add(target);
    });
    return ranges && held;
  }
}

function sizeOf(pages: Page[]): number {
  return pages.reduce((sum, { start, end }) => sum + end - start, 0);
}
