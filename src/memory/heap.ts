/** The heaps of all threads of a process, as far as its bytes show them. */
import { Memory, type Source } from './bytes.js';
import { Functions } from './functions.js';
import { Objects, type Tagged } from './objects.js';
import { isYoung, type Page, Pages } from './pages.js';
import { looksPending, looksSuspended, Promises } from './promises.js';
import { Symbols, unreadable } from './symbols.js';

/** What a look found in one thread's heap. Any of it may be garbage that has yet to be overwritten. */
export interface ThreadHeap {
  /** Of V8's own record of the heap. */
  address: number;
  /** Of each of its realms. */
  nativeContexts: Set<Tagged>;
  promises: Tagged[];
  asyncFunctions: Tagged[];
  scripts: Tagged[];
  /** The objects that may have one of the fields that were asked for. */
  marked: Tagged[];
}

interface Wanted {
  map: Tagged;
  /** How many of its instances to keep. */
  room: number;
}

const MAX_MARKED = 20_000;
const MAX_SAMPLED = 300;
const MAX_DICTIONARIES = 2000;
const MAX_PENDING = 1_000_000;
const MIN_ASYNC_FUNCTION_SIZE = 88;

export class Heap {
  readonly memory: Memory;
  readonly objects: Objects;
  readonly functions: Functions;
  readonly promises: Promises;
  readonly pages: Pages;
  /** There were more pending promises than are followed. */
  isCut = false;
  readonly #marks: ReadonlySet<string>;
  readonly #commonMarks: ReadonlySet<string>;
  /** For each page, its maps that are looked for, and its objects that have such a map. */
  readonly #wanted = new WeakMap<Page, Wanted[]>();
  readonly #hits = new WeakMap<Page, Tagged[]>();

  /** Objects are found by the names of their fields. Of those that have only one of `commonMarks`, a sample is. */
  constructor(source: Source, marks: readonly string[], commonMarks: readonly string[] = []) {
    this.memory = new Memory(source);
    this.objects = new Objects(this.memory, new Symbols(this.memory));
    this.functions = new Functions(this.objects);
    this.promises = new Promises(this.objects, this.functions);
    this.pages = new Pages(this.objects);
    this.#marks = new Set(marks);
    this.#commonMarks = new Set(commonMarks);
  }

  /** The first look reads every page twice. A later one reads those that have changed. */
  look(): ThreadHeap[] {
    const { objects, pages } = this;
    objects.forget();
    this.functions.forget();
    const changed = pages.survey();
    const roomFor = this.#roomFor();
    for (const page of changed) {
      this.#wanted.set(
        page,
        page.maps.map((map) => ({ map, room: roomFor(map) })).filter(({ room }) => room > 0),
      );
    }
    this.#findInstances(
      pages.all.flatMap((page) => this.#wanted.get(page)!),
      changed,
    );
    this.functions.checkLayout(this.#classes());
    return this.#byThread();
  }

  /** The functions that have made objects, of which some are sure to have been compiled. */
  *#classes(): Generator<Tagged> {
    for (const { maps } of this.pages.all) for (const map of maps) yield this.objects.makerOf(map);
  }

  /** Gives how many of a map's instances to keep. */
  #roomFor(): (map: Tagged) => number {
    const { objects } = this;
    const { types } = objects;
    const [hasMark, hasCommonMark] = [objects.namesTest(this.#marks), objects.namesTest(this.#commonMarks)];
    return (map) => {
      const type = objects.typeOfInstances(map);
      if (type === types.JSAsyncFunctionObject && objects.sizeOfInstances(map) < MIN_ASYNC_FUNCTION_SIZE) {
        throw unreadable('its V8 lays out async functions in a way that is not known');
      }
      if (type === types.JSAsyncFunctionObject || type === types.JSPromise || type === types.Script) return MAX_PENDING;
      if (type <= types.JSGlobalObject || objects.isPrototypeMap(map)) return 0;
      if (!objects.isDictionaryMap(map)) return hasMark(map) ? MAX_MARKED : hasCommonMark(map) ? MAX_SAMPLED : 0;
      // Only its instances can say what they have, and one with no prototype is a table of data.
      return objects.isObject(objects.prototypeOfInstances(map)) ? MAX_DICTIONARIES : 0;
    };
  }

  #findInstances(wanted: Wanted[], pages: Page[]): void {
    const { JSPromise, JSAsyncFunctionObject } = this.objects.types;
    const kinds = new Map(wanted.map(({ map, room }) => [map, { room, type: this.objects.typeOfInstances(map) }]));
    const maps = new Set(kinds.keys());
    // The young pages are mostly garbage, so they get what room is left.
    const oldFirst = this.pages.pointingNear(maps, pages).sort((a, b) => +isYoung(a) - +isYoung(b));
    for (const page of oldFirst) this.#hits.set(page, []);
    this.pages.scan(oldFirst, maps, (address, map, halves, index) => {
      const kind = kinds.get(map)!;
      if (kind.type === JSPromise && !looksPending(halves, index)) return;
      if (kind.type === JSAsyncFunctionObject && !looksSuspended(halves, index)) return;
      if (kind.room-- > 0) this.#hits.get(this.pages.pageOf(address)!)?.push(address + 1);
      else if (kind.type === JSPromise) this.isCut = true;
    });
  }

  #byThread(): ThreadHeap[] {
    const { objects, functions } = this;
    const { JSPromise, JSAsyncFunctionObject } = objects.types;
    const threads = new Map<number, ThreadHeap>();
    for (const page of this.pages.all.filter(({ heap }) => heap !== 0)) {
      if (!threads.has(page.heap))
        threads.set(page.heap, {
          address: page.heap,
          nativeContexts: new Set(),
          promises: [],
          asyncFunctions: [],
          scripts: [],
          marked: [],
        });
      const found = threads.get(page.heap)!;
      for (const { map } of this.#wanted.get(page)!) {
        if (objects.typeOfInstances(map) !== JSPromise) continue;
        const context = functions.contextOf(objects.makerOf(map));
        found.nativeContexts.add(functions.nativeContextOf(context));
      }
      for (const object of this.#hits.get(page) ?? []) {
        if (objects.typeOf(object) === objects.types.Script) found.scripts.push(object);
        // A word may also point to a map from the middle of something else.
        if (!objects.isObject(object) || !objects.elementsOf(object)) continue;
        const type = objects.typeOf(object);
        (type === JSPromise
          ? found.promises
          : type === JSAsyncFunctionObject
            ? found.asyncFunctions
            : found.marked
        ).push(object);
      }
    }
    return [...threads.values()];
  }
}
