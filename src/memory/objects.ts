/**
 * Decodes V8's objects. A value is a tagged word, held in a number: a small integer in its upper half, or an object's
 * address plus one. Any byte may be stale or wrong, so every method gives nothing for what does not decode, and ends.
 */
import { MAX_ADDRESS, type Memory } from './bytes.js';
import { type Symbols, unreadable } from './symbols.js';

export type Tagged = number;

/** Where an object with some map keeps a property: at `offset` in itself, at `index` in its overflow, or in the map. */
type Place = { offset: number } | { index: number } | { value: Tagged };
/** By name. A symbol's key is its description after `SYMBOL`. */
type Properties<T> = Map<string, T>;

export const SYMBOL = '\0';
const NO_TYPE = -1;
export const WORD = 8;
/** After the map, and the length of whatever has one. */
export const ARRAY_START = 16;

// These have been the same since before the oldest V8 that is read. The rest come from its symbols.
const [PROPERTIES, ELEMENTS, FIRST_FIELD] = [8, 16, 24];
const MAP = { words: 8, firstProperty: 9, type: 12, bits: 16, prototype: 24, maker: 32, descriptors: 40 };
const STRING = { length: 12, first: 16, second: 24, kind: 7, oneByte: 8, uncached: 16 };
const [SEQUENTIAL, CONCATENATED, EXTERNAL, SLICED, THIN] = [0, 1, 2, 3, 5];
const FIRST_NON_STRING = 128;
const TABLE_HEADER = 3;
/** Counted from the type of a plain array. */
const WEAK_TABLE_TYPE = 2;

const TYPES = [
  'AsyncGeneratorRequest',
  'ByteArray',
  'BytecodeArray',
  'CallSiteInfo',
  'DescriptorArray',
  'FixedArray',
  'HeapNumber',
  'JSArray',
  'JSAsyncFunctionObject',
  'JSAsyncGeneratorObject',
  'JSBoundFunction',
  'JSFunction',
  'JSGlobalObject',
  'JSMap',
  'JSPromise',
  'JSSet',
  'JSWeakRef',
  'Map',
  'Oddball',
  'PromiseCapability',
  'PromiseReaction',
  'PropertyArray',
  'ScopeInfo',
  'Script',
  'SharedFunctionInfo',
  'Symbol',
  'WeakCell',
] as const;

const MAX_NAME = 512;
const MAX_ITEMS = 200_000;
const MAX_DICTIONARY = 4096;
const MAX_STRING_PARTS = 10_000;
const MAX_TRANSITIONS = 1100;

export function isPointer(value: Tagged): boolean {
  return (value & 7) === 1 && value < MAX_ADDRESS;
}

export class Objects {
  readonly types: Record<(typeof TYPES)[number], number>;
  readonly #constants: Record<string, number>;
  readonly #places = new Map<Tagged, Properties<Place>>();
  readonly #keys = new Map<Tagged, string | undefined>();

  constructor(
    readonly memory: Memory,
    readonly symbols: Symbols,
  ) {
    const need = (name: string): number => symbols.need(`v8dbg_${name}`);
    if (need('TaggedSize') !== WORD || need('SmiShiftSize') !== 31) throw unreadable('its V8 compresses pointers');
    if (need('class_Map__instance_type') !== MAP.type || need('class_Map__instance_descriptors') !== MAP.descriptors) {
      throw unreadable('its V8 lays out objects in a way that is not known');
    }
    this.types = Object.fromEntries(TYPES.map((name) => [name, need(`type_${name}`)])) as typeof this.types;
    this.#constants = {
      firstContext: need('FirstContextType'),
      lastContext: need('LastContextType'),
      lastFunction: symbols.find('v8dbg_LastJSFunctionType') ?? this.types.JSFunction + 16,
      descriptorsStart: need('class_DescriptorArray__header_size'),
      ownCountMask: need('bit_field3_number_of_own_descriptors_mask'),
      ownCountShift: need('bit_field3_number_of_own_descriptors_shift'),
      dictionaryShift: need('bit_field3_is_dictionary_map_shift'),
      dictionaryStart: need('namedictionary_prefix_start_index') + need('namedictionaryshape_prefix_size'),
      inMapMask: need('prop_location_mask'),
      indexMask: need('prop_index_mask'),
      indexShift: need('prop_index_shift'),
    };
  }

  /** After a collection, an address may be another object's. */
  forget(): void {
    this.memory.forget();
    this.#places.clear();
    this.#keys.clear();
  }

  field(object: Tagged, offset: number): Tagged {
    return isPointer(object) ? this.memory.word(object - 1 + offset) : 0;
  }

  /** A field that holds a small integer. */
  integer(object: Tagged, offset: number): number {
    return this.memory.u32(object + 3 + offset) | 0;
  }

  mapOf(object: Tagged): Tagged {
    return this.field(object, 0);
  }

  typeOf(value: Tagged): number {
    return this.typeOfInstances(this.mapOf(value));
  }

  typeOfInstances(map: Tagged): number {
    return isPointer(map) ? this.memory.u32(map - 1 + MAP.type) & 0xffff : NO_TYPE;
  }

  /** One that JavaScript can hold. A proxy is not, since only running it could say what it has. */
  isObject(value: Tagged): boolean {
    return this.typeOf(value) >= this.types.JSGlobalObject && this.typeOf(this.mapOf(value)) === this.types.Map;
  }

  /** Not a bound one. */
  isFunction(value: Tagged): boolean {
    const type = this.typeOf(value);
    return type >= this.types.JSFunction && type <= this.#constants.lastFunction!;
  }

  isContext(value: Tagged): boolean {
    const type = this.typeOf(value);
    return type >= this.#constants.firstContext! && type <= this.#constants.lastContext!;
  }

  isString(value: Tagged): boolean {
    const type = this.typeOf(value);
    return type !== NO_TYPE && type < FIRST_NON_STRING;
  }

  /** One of V8's plain arrays, or one of its hash tables, whose types follow. */
  isArrayOfValues(value: Tagged): boolean {
    const type = this.typeOf(value);
    return type >= this.types.FixedArray && type < this.types.ByteArray;
  }

  /** The table of a WeakMap or a WeakSet. */
  isWeakTable(value: Tagged): boolean {
    return this.typeOf(value) === this.types.FixedArray + WEAK_TABLE_TYPE;
  }

  /** In bytes. Zero if each instance has a length of its own. */
  sizeOfInstances(map: Tagged): number {
    return this.memory.u8(map - 1 + MAP.words) * WORD;
  }

  /** Of one of V8's arrays, or of a context. */
  lengthOf(array: Tagged): number {
    return Math.max(0, this.integer(array, WORD) || this.memory.u32(array - 1 + WORD) | 0);
  }

  element(array: Tagged, index: number): Tagged {
    return this.field(array, ARRAY_START + index * WORD);
  }

  elements(array: Tagged, limit = MAX_ITEMS): Tagged[] {
    return Array.from({ length: Math.min(this.lengthOf(array), limit) }, (_, index) => this.element(array, index));
  }

  /** The first `count` fields after the map. */
  fields(object: Tagged, count: number): Tagged[] {
    return Array.from({ length: count }, (_, index) => this.field(object, (index + 1) * WORD));
  }

  /** A number, a boolean, null, or the start of a string. Undefined for anything else. */
  primitive(value: Tagged): number | boolean | string | null | undefined {
    if (!isPointer(value)) return (value / 2 ** 32) | 0;
    const type = this.typeOf(value);
    if (type === this.types.HeapNumber) return this.memory.bytes(value - 1 + WORD, WORD).readDoubleLE();
    if (type !== this.types.Oddball) return this.string(value);
    const text = this.string(this.field(value, STRING.first));
    return text === 'null' ? null : text === 'true' || (text === 'false' ? false : undefined);
  }

  stringLength(value: Tagged): number {
    return this.isString(value) ? Math.max(0, this.memory.u32(value - 1 + STRING.length) | 0) : 0;
  }

  /** The characters from `from` up to `to`. */
  string(value: Tagged, from = 0, to = MAX_NAME): string | undefined {
    let text = '';
    const parts: [Tagged, number, number][] = [[value, from, to]];
    for (let taken = 0; parts.length > 0; taken++) {
      const [part, start, limit] = parts.pop()!;
      if (!this.isString(part) || taken > MAX_STRING_PARTS || start < 0) return undefined;
      const end = Math.min(limit, this.stringLength(part));
      if (start >= end) continue;
      const type = this.typeOf(part);
      const [first, second] = [this.field(part, STRING.first), this.field(part, STRING.second)];
      const kind = type & STRING.kind;
      if (kind === CONCATENATED) {
        const middle = this.stringLength(first);
        parts.push([second, Math.max(0, start - middle), end - middle], [first, start, end]);
      } else if (kind === SLICED || kind === THIN) {
        const offset = kind === SLICED ? this.integer(part, STRING.second) : 0;
        parts.push([first, start + offset, end + offset]);
      } else if (kind === SEQUENTIAL || (kind === EXTERNAL && !(type & STRING.uncached))) {
        const [width, encoding] = type & STRING.oneByte ? [1, 'latin1' as const] : [2, 'utf16le' as const];
        const characters = kind === EXTERNAL ? second : part - 1 + STRING.first;
        text += this.memory.bytes(characters + start * width, (end - start) * width).toString(encoding);
      } else return undefined;
    }
    return text;
  }

  prototypeOf(object: Tagged): Tagged {
    return this.prototypeOfInstances(this.mapOf(object));
  }

  prototypeOfInstances(map: Tagged): Tagged {
    return this.field(map, MAP.prototype);
  }

  /** The function that made the first object with this map. For the map of a context, its native context. */
  makerOf(map: Tagged): Tagged {
    let maker = this.field(map, MAP.maker);
    for (let hops = 0; hops < MAX_TRANSITIONS && this.typeOf(maker) === this.types.Map; hops++) {
      maker = this.field(maker, MAP.maker);
    }
    return maker;
  }

  /** Its instances keep their properties in a table, so the map does not say which they have. */
  isDictionaryMap(map: Tagged): boolean {
    return ((this.memory.u32(map - 1 + MAP.bits) >>> this.#constants.dictionaryShift!) & 1) === 1;
  }

  /** Its one instance is some other object's prototype. */
  isPrototypeMap(map: Tagged): boolean {
    return ((this.memory.u32(map - 1 + MAP.bits) >>> (this.#constants.dictionaryShift! - 1)) & 1) === 1;
  }

  /** Gives a test of whether a map's instances have one of `names`. Maps share their lists of names, so each is read once. */
  namesTest(names: ReadonlySet<string>): (map: Tagged) => boolean {
    const firstIndexes = new Map<Tagged, number>();
    return (map) => {
      const count = this.#ownCountOf(map);
      if (count === 0) return false;
      const descriptors = this.field(map, MAP.descriptors);
      if (!firstIndexes.has(descriptors)) {
        const all = Math.min(this.memory.u16(descriptors + 9), MAX_TRANSITIONS);
        let index = 0;
        while (index < all && !names.has(this.#keyOf(this.field(descriptors, this.#descriptorAt(index)))!)) index++;
        firstIndexes.set(descriptors, index);
      }
      return firstIndexes.get(descriptors)! < count;
    };
  }

  /** An object's own properties, but for its elements. An accessor's value is one of V8's own objects. */
  propertiesOf(object: Tagged): Pick<Properties<Tagged>, 'get' | 'keys'> {
    const map = this.mapOf(object);
    const overflow = this.field(object, PROPERTIES);
    if (this.isDictionaryMap(map)) return this.#dictionary(overflow);
    const places = this.#placesOf(map);
    const get = (key: string): Tagged | undefined => {
      const place = places.get(key);
      if (!place || 'value' in place) return place?.value;
      return 'offset' in place ? this.field(object, place.offset) : this.element(overflow, place.index);
    };
    return { get, keys: () => places.keys() };
  }

  /** The array that holds an object's numbered properties, if it is a plain one. */
  elementsOf(object: Tagged): Tagged | undefined {
    const elements = this.field(object, ELEMENTS);
    return this.typeOf(elements) === this.types.FixedArray ? elements : undefined;
  }

  /** The elements of an array or a Set, or the values of a Map. */
  itemsOf(collection: Tagged): Tagged[] {
    const type = this.typeOf(collection);
    if (type === this.types.JSArray) {
      const elements = this.elementsOf(collection);
      return elements ? this.elements(elements, Math.min(this.integer(collection, FIRST_FIELD), MAX_ITEMS)) : [];
    }
    if (type !== this.types.JSMap && type !== this.types.JSSet) return [];
    // A table is its counts, its buckets, and then its entries in order: the key, a Map's value, and a link.
    const table = this.field(collection, FIRST_FIELD);
    const [live, deleted, buckets] = [0, 1, 2].map((index) => this.integer(table, ARRAY_START + index * WORD));
    const width = type === this.types.JSMap ? 3 : 2;
    const items: Tagged[] = [];
    for (let entry = 0; entry < Math.min(live! + deleted!, MAX_ITEMS); entry++) {
      const item = this.element(table, TABLE_HEADER + buckets! + entry * width + width - 2);
      if (this.isObject(item) || this.primitive(item) !== undefined) items.push(item);
    }
    return items;
  }

  #ownCountOf(map: Tagged): number {
    const { ownCountMask, ownCountShift } = this.#constants;
    const count = (this.memory.u32(map - 1 + MAP.bits) & ownCountMask!) >>> ownCountShift!;
    return count > 0 && this.typeOf(this.field(map, MAP.descriptors)) === this.types.DescriptorArray ? count : 0;
  }

  /** A descriptor is a key, its details and a value. */
  #descriptorAt(index: number): number {
    return this.#constants.descriptorsStart! + index * 3 * WORD;
  }

  #placesOf(map: Tagged): Properties<Place> {
    const known = this.#places.get(map);
    if (known) return known;
    const { inMapMask, indexMask, indexShift } = this.#constants;
    const places: Properties<Place> = new Map();
    const descriptors = this.field(map, MAP.descriptors);
    const first = this.memory.u8(map - 1 + MAP.firstProperty);
    const inObject = this.sizeOfInstances(map) / WORD - first;
    for (let own = 0, count = this.#ownCountOf(map); own < count; own++) {
      const at = this.#descriptorAt(own);
      const key = this.#keyOf(this.field(descriptors, at));
      if (key === undefined) continue;
      const details = this.integer(descriptors, at + WORD);
      const index = (details & indexMask!) >>> indexShift!;
      if (details & inMapMask!) places.set(key, { value: this.field(descriptors, at + 2 * WORD) });
      else places.set(key, index < inObject ? { offset: (first + index) * WORD } : { index: index - inObject });
    }
    // Express gives each request a map of its own.
    if (this.#places.size >= MAX_DICTIONARY) this.#places.clear();
    this.#places.set(map, places);
    return places;
  }

  #dictionary(table: Tagged): Properties<Tagged> {
    const properties: Properties<Tagged> = new Map();
    const end = Math.min(this.lengthOf(table), 3 * MAX_DICTIONARY);
    for (let index = this.#constants.dictionaryStart!; index + 2 < end; index += 3) {
      const key = this.#keyOf(this.element(table, index));
      if (key !== undefined) properties.set(key, this.element(table, index + 1));
    }
    return properties;
  }

  #keyOf(name: Tagged): string | undefined {
    if (!this.#keys.has(name)) {
      if (this.#keys.size >= MAX_ITEMS) this.#keys.clear();
      const isSymbol = this.typeOf(name) === this.types.Symbol;
      this.#keys.set(name, isSymbol ? SYMBOL + this.string(this.field(name, STRING.first)) : this.string(name));
    }
    return this.#keys.get(name);
  }
}
