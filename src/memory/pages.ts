/**
 * Finds V8's pages in a process, and words in them. Nothing lists the objects of a page, so they are found by the word that
 * begins each: a pointer to its map. The first pass finds the maps, and notes which pages each page points to. Later
 * passes read only the pages that may hold what they look for.
 */
import type { Mapping, Memory } from './bytes.js';
import { type Objects, type Tagged, WORD } from './objects.js';

export interface Range {
  start: number;
  end: number;
}

export interface Page extends Range {
  /** The same for all pages of one thread. Zero for the read-only pages that threads share. */
  heap: number;
  flags: number;
  /** Changes when V8 allocates in the page, or collects it. */
  stamp: number;
  /** Where V8 describes it. */
  description: number;
  maps: Tagged[];
  /** A bit for each page that it points to. Pages share bits, so a set bit only says "perhaps". */
  pointsTo: Uint8Array;
}

export interface Collections {
  hasScavenged(): boolean;
  /** It may have moved any old object. */
  hasCompacted(): boolean;
  /** It may have moved one of those that are watched. */
  hasMovedObjects(): boolean;
}

/** Hears of a word that holds `target`. `halves` holds the memory from there on, from `index`. */
export type Visit = (address: number, target: Tagged, halves: Uint32Array, index: number, range: Range) => void;

const PAGE_BITS = 18;
const PAGE = 2 ** PAGE_BITS;
const HIGH = 2 ** 32;
const SUMMARY_BITS = 1 << 13;
/** Of a page's description: the words that say what it holds, and those among which it links to its neighbours. */
const [HEADER_WORDS, LINKING_WORDS] = [12, 40];
const MAX_HEADER = 1 << 15;
const [FROM_SPACE, TO_SPACE] = [8, 16];
const SAMPLE_BYTES = 512;
const MAX_PAGES = 1 << 19;
const MAX_OTHER_BYTES = 2 ** 34;

export function isYoung({ flags }: Page): boolean {
  return (flags & (FROM_SPACE | TO_SPACE)) !== 0;
}

/** Between collections, one half of the young space holds only garbage. */
export function isInUse({ flags }: Page): boolean {
  return (flags & FROM_SPACE) === 0;
}

export class Pages {
  readonly #objects: Objects;
  readonly #memory: Memory;
  readonly #chunk = new Uint32Array(PAGE / 4);
  readonly #filter = new Uint8Array(1 << 16);
  readonly #header = new Uint32Array(2 * LINKING_WORDS);
  /** By the number of the aligned address at which each begins. */
  #pages = new Map<number, Page>();
  #maps: Set<Tagged> | undefined;
  #samples = new Map<Page, string>();
  #descriptions = new Set<number>();
  #old: Page[] = [];

  constructor(objects: Objects) {
    this.#objects = objects;
    this.#memory = objects.memory;
  }

  get all(): Page[] {
    return [...this.#pages.values()];
  }

  /** An object always begins in the first stretch of its page, however large it is. */
  pageOf(object: Tagged): Page | undefined {
    return this.#pages.get(Math.floor(object / PAGE));
  }

  isMap(word: Tagged): boolean {
    return (this.#maps ??= new Set(this.all.flatMap(({ maps }) => maps))).has(word);
  }

  /** Reads the pages that are new or have changed, and gives them. */
  survey(): Page[] {
    const pages = new Map<number, Page>();
    const changed: Page[] = [];
    for (const page of this.#list()) {
      const known = this.pageOf(page.start);
      // Allocating in the young space changes no header.
      const isSame = known?.stamp === page.stamp && !(page.flags & TO_SPACE);
      pages.set(Math.floor(page.start / PAGE), isSame ? known : page);
      if (!isSame) changed.push(page);
    }
    this.#pages = pages;
    this.#maps = undefined;
    this.#samples = new Map(this.all.filter(isYoung).map((page) => [page, this.#sampleOf(page)]));
    this.#descriptions = new Set(this.all.map(({ description }) => description));
    this.#old = this.all.filter((page) => page.end - page.start < PAGE && this.#isOld(page, this.#descriptions));
    const highs = new Uint8Array(1 << 16);
    for (const { start } of pages.values()) highs[Math.floor(start / HIGH)] = 1;
    for (const page of changed) this.#summarise(page, highs);
    return changed;
  }

  /** Makes the next survey read every page. */
  forget(): void {
    for (const page of this.#pages.values()) page.stamp = NaN;
  }

  isYoung(object: Tagged): boolean {
    const page = this.pageOf(object);
    return page !== undefined && isYoung(page);
  }

  /** False only for a young object whose page has not been collected since the last survey. */
  mayHaveMoved(object: Tagged): boolean {
    const page = this.pageOf(object);
    return !page || this.#samples.get(page) !== this.#sampleOf(page);
  }

  /** Gives tests of what collections have done to a heap since the last survey, and to some of its `objects`. */
  watch(heap: number, objects: Tagged[]): Collections {
    const young = [...this.#samples].filter(([page]) => page.heap === heap);
    const [descriptions, old] = [this.#descriptions, new Set(this.#old.filter((page) => page.heap === heap))];
    const oldObjects = objects.filter((object) => old.has(this.pageOf(object)!));
    const homes = new Set(oldObjects.map((object) => this.pageOf(object)!));
    // Compacting leaves each object's new address in place of its map, and frees the pages that it has emptied.
    const hasLeft = (pages: Set<Page>): boolean => {
      this.#memory.forget();
      return (
        oldObjects.some((object) => this.#objects.mapOf(object) % WORD === 0) ||
        ![...pages].every((page) => this.#isOld(this.#again(page), descriptions))
      );
    };
    return {
      hasScavenged: () => young.some(([page, sample]) => this.#sampleOf(page) !== sample),
      hasCompacted: () => hasLeft(old),
      hasMovedObjects: () => hasLeft(homes),
    };
  }

  /** Those of `pages` that pointed near a target when they were surveyed. */
  pointingNear(targets: Iterable<Tagged>, pages = this.all): Page[] {
    const bits = [...new Set(Array.from(targets, (target) => (target >>> PAGE_BITS) & (SUMMARY_BITS - 1)))];
    return pages.filter(({ pointsTo }) => bits.some((bit) => pointsTo[bit >>> 3]! & (1 << (bit & 7))));
  }

  /** Visits each word in `ranges` that holds one of `targets`. */
  scan(ranges: Iterable<Range>, targets: ReadonlySet<Tagged>, visit: Visit): void {
    const filter = this.#filter.fill(0);
    for (const target of targets) filter[(target >>> 3) & 0xffff] = 1;
    for (const range of ranges) {
      const { start, end } = range;
      const visitHere = (address: number, target: Tagged, index: number): void =>
        visit(address, target, this.#chunk, index, range);
      for (let at = start; at < end; at += PAGE)
        scanChunk(this.#chunk, this.#load(at, end), at, filter, targets, visitHere);
    }
  }

  /** The process's other memory of its own: what malloc gave out, and its stacks. Nothing if that is too much to read. */
  otherRanges(): Range[] | undefined {
    const ranges: Range[] = [];
    let size = 0;
    for (const { from, to, permissions } of this.#memory.source.mappings().filter(isOwnMemory)) {
      if (permissions[1] !== 'w') continue;
      if ((size += to - from) > MAX_OTHER_BYTES) return undefined;
      for (let at = from; at < to;) {
        const page = at % PAGE === 0 ? this.pageOf(at) : undefined;
        const end = Math.min(to, page ? page.end : (Math.floor(at / PAGE) + 1) * PAGE);
        if (!page) ranges.push({ start: at, end });
        at = end;
      }
    }
    return ranges;
  }

  /** The two halves of the young space change places at each collection, and the one that is not in use is never written to. */
  #sampleOf(page: Page): string {
    const half = (this.#again(page)?.flags ?? 0) & (FROM_SPACE | TO_SPACE);
    return half === FROM_SPACE ? this.#memory.bytes(page.start, SAMPLE_BYTES).toString('latin1') : String(half);
  }

  /** V8 keeps the pages that it has freed for later, as they were, but takes them out of their space's list. */
  #isOld(page: Page | undefined, descriptions: Set<number>): boolean {
    if (!page || isYoung(page)) return false;
    const isNeighbour = (word: number): boolean => word !== page.description && descriptions.has(word);
    return this.#wordsAt(page.description, LINKING_WORDS).some(isNeighbour);
  }

  #again({ start, end }: Page): Page | undefined {
    return this.#pageAt(start - (start % PAGE), end);
  }

  *#list(): Generator<Page> {
    let tried = 0;
    for (const { from, to, permissions, name } of this.#memory.source.mappings().filter(isOwnMemory)) {
      if (permissions[2] === 'x' || name === '[heap]') continue;
      for (let at = Math.ceil(from / PAGE) * PAGE; at < to && tried++ < MAX_PAGES;) {
        const page = this.#pageAt(at, to);
        if (page) yield page;
        at = Math.ceil((page?.end ?? at + 1) / PAGE) * PAGE;
      }
    }
  }

  /**
   * A page's description is at its start, or is pointed to from there. It has the page's heap just before the address of its
   * first object, and the end of its last close by.
   */
  #pageAt(base: number, limit: number): Page | undefined {
    const head = this.#wordsAt(base);
    const isFirstObject = (word: number): boolean => word > base && word < base + MAX_HEADER && word % WORD === 0;
    const isInline = head.slice(0, 5).some(isFirstObject);
    const description = isInline ? base : head[1]!;
    const words = isInline ? head : this.#wordsAt(description);
    const index = words.findIndex(isFirstObject);
    const start = words[index]!;
    const end = [words[index + 1]!, words[index - 2]!].find(
      (word) => word > start && word <= Math.max(limit, base + PAGE) && word % WORD === 0,
    );
    if (index < 1 || end === undefined) return undefined;
    // Older V8s begin with the page's size, and the flags follow.
    const flags = isInline && head[1] !== base ? head[1]! : head[0]!;
    const stamp = words.reduce((hash, word) => (Math.imul(hash, 31) + (word | 0)) | 0, flags | 0);
    return { start, end, heap: words[index - 1]!, flags, stamp, description, maps: [], pointsTo: NOTHING };
  }

  #wordsAt(address: number, length = HEADER_WORDS): number[] {
    const halves = this.#header;
    this.#memory.fill(halves, address, length * WORD);
    return Array.from({ length }, (_, index) => halves[2 * index]! + halves[2 * index + 1]! * HIGH);
  }

  #summarise(page: Page, highs: Uint8Array): void {
    const { types } = this.#objects;
    page.pointsTo = new Uint8Array(SUMMARY_BITS / 8);
    for (let at = page.start; at < page.end; at += PAGE) {
      for (const index of summariseChunk(this.#chunk, this.#load(at, page.end), page.pointsTo, highs)) {
        const map = this.#chunk[index]! + this.#chunk[index + 1]! * HIGH;
        if (this.#objects.typeOfInstances(map) === types.Map) page.maps.push(at + index * 4 + 1);
      }
    }
  }

  /** Gives the number of halves. */
  #load(at: number, end: number): number {
    const length = Math.min(PAGE, end - at);
    this.#memory.fill(this.#chunk, at, length);
    return length / 4;
  }
}

const NOTHING = new Uint8Array(SUMMARY_BITS / 8);

function isOwnMemory({ permissions, name }: Mapping): boolean {
  return permissions[0] === 'r' && (name === '' || name === '[heap]' || name.startsWith('[anon'));
}

/** Sets the bit of each page that is pointed to, and gives the indexes at which a map may begin. Text can look like a pointer, but seldom has one of `highs` as its upper half. */
function summariseChunk(halves: Uint32Array, count: number, pointsTo: Uint8Array, highs: Uint8Array): number[] {
  const maps: number[] = [];
  for (let index = 0; index < count; index += 2) {
    const low = halves[index]!;
    if ((low & 7) !== 1 || halves[index + 1]! > 0xffff || highs[halves[index + 1]!] === 0) continue;
    const bit = (low >>> PAGE_BITS) & (SUMMARY_BITS - 1);
    pointsTo[bit >>> 3]! |= 1 << (bit & 7);
    // A map's third word is 32 bits of flags and then padding, and its prototype follows.
    if (index + 6 < count && halves[index + 5] === 0 && halves[index + 4] !== 0 && (halves[index + 6]! & 7) === 1) {
      maps.push(index);
    }
  }
  return maps;
}

function scanChunk(
  halves: Uint32Array,
  count: number,
  address: number,
  filter: Uint8Array,
  targets: ReadonlySet<Tagged>,
  visit: (address: number, target: Tagged, index: number) => void,
): void {
  for (let index = 0; index < count; index += 2) {
    const low = halves[index]!;
    if (filter[(low >>> 3) & 0xffff] === 0 || (low & 7) !== 1) continue;
    const word = low + halves[index + 1]! * HIGH;
    if (targets.has(word)) visit(address + index * 4, word, index);
  }
}
