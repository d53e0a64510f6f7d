/** Decodes functions: where they are written, where one is suspended, and the variables that it can see. */
import { ARRAY_START, isPointer, type Objects, type Tagged, WORD } from './objects.js';
import { unreadable } from './symbols.js';

export interface Script {
  name: string;
  /** Its text, as a string on the heap. */
  source: Tagged;
  lineOffset: number;
  /** Where each line begins, once a position has been asked for. */
  lineStarts?: number[];
}

/** What all closures of one function share. Positions count characters from the start of the script. */
export interface Code {
  script: Script;
  /** As it was written. The `name` property is not read, since a program may set that from its data. */
  name: string;
  /** Of `function`, or of whatever else comes before the parameters. */
  token: number;
  start: number;
  end: number;
  bytecode?: Tagged;
}

/** Which field of the bytecode holds its table of positions, and how many bits follow each offset in it. No symbol says. */
interface TableFormat {
  field: number;
  spareBits: number;
}

const TABLE_FORMATS: TableFormat[] = [24, 32].flatMap((field) => [0, 1].map((spareBits) => ({ field, spareBits })));
const [SCRIPT_SOURCE, SCRIPT_NAME, SCRIPT_LINE_OFFSET] = [8, 16, 24];
const [SCOPE_LOCAL_COUNT, SCOPE_RANGE] = [24, 32];
const [SCOPE_SLOT, PREVIOUS_SLOT, FIRST_SLOT] = [0, 1, 2];
const BOUND_TARGET = 24;
/** From this many variables on, a scope keeps their names in a hash table. */
const MAX_LISTED_NAMES = 75;

const MAX_SOURCE = 1 << 28;
const SOURCE_CHUNK = 1 << 20;
const MAX_LINES = 1 << 21;
const MAX_TABLE = 1 << 20;
const MAX_VARIABLES = 1 << 16;
const MAX_SCOPE_DEPTH = 32;
const MIN_SAMPLE = 10;
const MAX_SAMPLE = 60;
/** A class's constructor has positions outside itself, where its fields are set. */
const MIN_SHARE_IN_ORDER = 0.8;

export class Functions {
  readonly #objects: Objects;
  readonly #at: Record<'shared' | 'context' | 'name' | 'script' | 'token' | 'bytecodeStart' | 'scopeStart', number>;
  /** A variable that optimised code depends on is kept in a cell. */
  readonly #cellType: number | undefined;
  readonly #uncompiledTypes: (number | undefined)[];
  readonly #codes = new Map<Tagged, Code | undefined>();
  readonly #scripts = new Map<Tagged, Script>();
  readonly #variables = new Map<Tagged, Map<string, number>>();
  #format: TableFormat | undefined;

  constructor(objects: Objects) {
    const { symbols } = (this.#objects = objects);
    const need = (...names: string[]): number => symbols.need(...names.map((name) => `v8dbg_class_${name}`));
    this.#at = {
      shared: need('JSFunction__shared'),
      context: need('JSFunction__context'),
      name: need('SharedFunctionInfo__name_or_scope_info'),
      script: need('SharedFunctionInfo__script', 'SharedFunctionInfo__script_or_debug_info'),
      token: need('SharedFunctionInfo__internal_formal_parameter_count') + 2,
      bytecodeStart: need('BytecodeArray__data'),
      scopeStart: (symbols.need('v8dbg_scopeinfo_idx_first_vars') + 1) * WORD,
    };
    this.#cellType = symbols.find('v8dbg_type_ContextCell');
    this.#uncompiledTypes = [
      'WithPreparseData',
      'WithPreparseDataAndJob',
      'WithoutPreparseData',
      'WithoutPreparseDataWithJob',
    ].map((kind) => symbols.find(`v8dbg_type_UncompiledData${kind}`));
  }

  forget(): void {
    for (const cache of [this.#codes, this.#scripts, this.#variables]) cache.clear();
  }

  /** A wrong layout gives plausible lines. So this refuses a V8 unless the tables of these functions make sense in one format. */
  checkLayout(functions: Iterable<Tagged>): void {
    if (this.#format) return;
    const sample = new Set<Code>();
    for (const fn of functions) {
      const code = this.codeOf(fn);
      if (code?.bytecode && sample.add(code).size >= MAX_SAMPLE) break;
    }
    this.#format = TABLE_FORMATS.find((format) => {
      const tables = [...sample]
        .map((code) => ({ code, rows: this.#rowsOf(code, format) }))
        .filter(({ rows }) => rows[0]);
      const inOrder = tables.filter(({ code, rows }) => {
        const [length, last] = [this.#objects.lengthOf(code.bytecode!), rows.at(-1)![0]];
        // The last row is that of the final `return`.
        return last < length && last * 2 >= length - 2 && rows.every(([, at]) => at >= code.token && at <= code.end);
      });
      return inOrder.length >= Math.max(MIN_SAMPLE, tables.length * MIN_SHARE_IN_ORDER);
    });
    if (!this.#format) throw unreadable("its functions' positions do not make sense in any layout of V8 that is known");
  }

  /** Nothing for a function of the language's or of native code. A bound function gives its target's. */
  codeOf(fn: Tagged): Code | undefined {
    const objects = this.#objects;
    for (let hops = 0; hops < MAX_SCOPE_DEPTH && objects.typeOf(fn) === objects.types.JSBoundFunction; hops++) {
      fn = objects.field(fn, BOUND_TARGET);
    }
    if (!objects.isFunction(fn)) return undefined;
    const shared = objects.field(fn, this.#at.shared);
    if (!this.#codes.has(shared)) this.#codes.set(shared, this.#decode(shared));
    return this.#codes.get(shared);
  }

  /** For built-in and native functions too. */
  nameOf(fn: Tagged): string | undefined {
    const objects = this.#objects;
    return this.codeOf(fn)?.name ?? objects.string(objects.field(objects.field(fn, this.#at.shared), this.#at.name));
  }

  /** The position of the bytecode at `offset`, which counts from the tagged address of its array. */
  positionAt(code: Code, offset: number): number | undefined {
    const index = offset - (this.#at.bytecodeStart - 1);
    if (!code.bytecode || index < 0 || index >= this.#objects.lengthOf(code.bytecode)) return undefined;
    // Code from a cache may have no table until an error needs one.
    const position = this.#rowsOf(code, this.#format!).findLast(([at]) => at <= index)?.[1] ?? code.start;
    return position >= code.token && position <= code.end ? position : undefined;
  }

  /** Both count from one. Nothing if the script's text is kept where it cannot be read. */
  lineAndColumn(script: Script, position: number): [line: number, column: number] | undefined {
    const starts = (script.lineStarts ??= this.#lineStartsOf(script));
    if (starts.length === 0) return undefined;
    let [low, high] = [0, starts.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >>> 1;
      if (starts[middle]! <= position) low = middle;
      else high = middle - 1;
    }
    return [low + 1 + script.lineOffset, position - starts[low]! + 1];
  }

  textOf({ source }: Script, from = 0, to = MAX_SOURCE): string {
    return this.#objects.string(source, from, to) ?? '';
  }

  contextOf(fn: Tagged): Tagged {
    return this.#objects.isFunction(fn) ? this.#objects.field(fn, this.#at.context) : 0;
  }

  nativeContextOf(context: Tagged): Tagged {
    return this.#objects.makerOf(this.#objects.mapOf(context));
  }

  /** `context` and those around it, innermost first, without the native context. */
  scopesFrom(context: Tagged): Tagged[] {
    const objects = this.#objects;
    const scopes: Tagged[] = [];
    while (scopes.length < MAX_SCOPE_DEPTH && objects.isContext(context)) {
      const previous = objects.element(context, PREVIOUS_SLOT);
      if (objects.isContext(previous)) scopes.push(context);
      context = previous;
    }
    return scopes;
  }

  /** The slot of each variable that a context holds. */
  variablesIn(context: Tagged): ReadonlyMap<string, number> {
    const scope = this.#objects.element(context, SCOPE_SLOT);
    if (!this.#variables.has(scope)) this.#variables.set(scope, this.#slotsOf(scope, context));
    return this.#variables.get(scope)!;
  }

  /** The name of the function whose scope a context is, if it is a function's and that has one. */
  scopeNameOf(context: Tagged): string | undefined {
    const [names] = this.#namesAndRange(this.#objects.element(context, SCOPE_SLOT));
    return names.map((name) => this.#objects.string(name)).find(Boolean);
  }

  slot(context: Tagged, index: number): Tagged {
    const value = this.#objects.element(context, index);
    return this.isCell(value) ? this.#objects.field(value, WORD) : value;
  }

  isCell(value: Tagged): boolean {
    return this.#objects.typeOf(value) === this.#cellType;
  }

  #decode(shared: Tagged): Code | undefined {
    const objects = this.#objects;
    const { types } = objects;
    if (objects.typeOf(shared) !== types.SharedFunctionInfo) return undefined;
    // A debugger's notes may stand in front of the script, and baseline code in front of the bytecode.
    const behind = (value: Tagged, type: number): Tagged | undefined =>
      [value, ...objects.fields(value, 4)].find((each) => objects.typeOf(each) === type);
    const script = this.scriptAt(behind(objects.field(shared, this.#at.script), types.Script));
    const data = objects.field(shared, WORD);
    const named = objects.field(shared, this.#at.name);
    const isCompiled = !this.#uncompiledTypes.includes(objects.typeOf(data));
    if (!script || (isCompiled && objects.typeOf(named) !== types.ScopeInfo)) return undefined;
    const [names, start, end] = isCompiled
      ? this.#namesAndRange(named)
      : [
          [...(objects.isString(named) ? [named] : this.#namesAndRange(named)[0]), objects.field(data, WORD)],
          objects.memory.u32(data + 15),
          objects.memory.u32(data + 19),
        ];
    if (!(start >= 0 && start <= end && end <= objects.stringLength(script.source))) return undefined;
    const lead = objects.memory.u16(shared - 1 + this.#at.token);
    return {
      script,
      name: names.map((name) => objects.string(name)).find(Boolean) ?? '',
      token: lead <= start ? start - lead : start,
      start,
      end,
      bytecode: isCompiled ? behind(data, types.BytecodeArray) : undefined,
    };
  }

  scriptAt(address: Tagged | undefined): Script | undefined {
    const objects = this.#objects;
    if (address === undefined) return undefined;
    if (!this.#scripts.has(address)) {
      this.#scripts.set(address, {
        name: objects.string(objects.field(address, SCRIPT_NAME), 0, 4096) ?? '',
        source: objects.field(address, SCRIPT_SOURCE),
        lineOffset: objects.integer(address, SCRIPT_LINE_OFFSET),
      });
    }
    return this.#scripts.get(address);
  }

  /** A function's scope lists its variables and their kinds, and then its name, its inferred name and, in older V8s, its range. */
  #namesAndRange(scope: Tagged): [names: Tagged[], start: number, end: number] {
    const objects = this.#objects;
    if (objects.typeOf(scope) !== objects.types.ScopeInfo) return [[], -1, -1];
    const count = objects.integer(scope, SCOPE_LOCAL_COUNT);
    const name = this.#listOf(scope) + ((count < MAX_LISTED_NAMES ? count : 1) + count) * WORD;
    const inferred = objects.field(scope, name + 2 * WORD);
    const range = this.#at.scopeStart > SCOPE_RANGE ? SCOPE_RANGE : name + (isPointer(inferred) ? 3 : 2) * WORD;
    const start = objects.integer(scope, range);
    // A script's or a module's own code has no name, and other fields in its place.
    const names = isPointer(inferred) && start > 0 ? [objects.field(scope, name), inferred] : [];
    return [names, start, objects.integer(scope, range + WORD)];
  }

  /** Where a scope's list of variables begins. In some V8s, a module's has a count before that. */
  #listOf(scope: Tagged): number {
    const [first, second] = [0, WORD].map((offset) =>
      isPointer(this.#objects.field(scope, this.#at.scopeStart + offset)),
    );
    return this.#at.scopeStart + (!first && second ? WORD : 0);
  }

  #slotsOf(scope: Tagged, context: Tagged): Map<string, number> {
    const objects = this.#objects;
    const slots = new Map<string, number>();
    const count = objects.typeOf(scope) === objects.types.ScopeInfo ? objects.integer(scope, SCOPE_LOCAL_COUNT) : 0;
    if (count <= 0 || count > MAX_VARIABLES) return slots;
    // Before the variables a context may have an extension, and after them the function that it belongs to.
    const length = objects.lengthOf(context);
    const last = this.slot(context, length - 1);
    const hasOwnFunction =
      objects.isFunction(last) && objects.field(objects.field(last, this.#at.shared), this.#at.name) === scope;
    const first = Math.max(FIRST_SLOT, length - count - Number(hasOwnFunction));
    const list = this.#listOf(scope);
    const add = (name: Tagged, index: number): void => {
      const text = objects.string(name);
      if (text && index >= 0 && index < count) slots.set(text, first + index);
    };
    if (count < MAX_LISTED_NAMES) {
      for (let index = 0; index < count; index++) add(objects.field(scope, list + index * WORD), index);
    } else {
      const table = objects.field(scope, list);
      for (let at = 3; at < Math.min(objects.lengthOf(table), 8 * count); at += 2) {
        add(objects.element(table, at), objects.integer(table, ARRAY_START + (at + 1) * WORD));
      }
    }
    return slots;
  }

  /** The table is pairs of differences, each a signed number in groups of seven bits. */
  #rowsOf({ bytecode }: Code, { field, spareBits }: TableFormat): [offset: number, position: number][] {
    const objects = this.#objects;
    const table = objects.field(bytecode!, field);
    if (!isPointer(table) || objects.sizeOfInstances(objects.mapOf(table)) !== 0) return [];
    const bytes = objects.memory.bytes(table - 1 + ARRAY_START, Math.min(objects.lengthOf(table), MAX_TABLE));
    let read = 0;
    const next = (): number => {
      let value = 0;
      for (let scale = 1, byte = 128; byte >= 128 && read < bytes.length; scale *= 128) {
        value += ((byte = bytes[read++]!) & 127) * scale;
      }
      return value % 2 === 0 ? value / 2 : -(value + 1) / 2;
    };
    const rows: [number, number][] = [];
    for (let offset = -1, position = 0; read < bytes.length;) {
      const step = next();
      offset += (step < 0 ? -step - 1 : step) >>> spareBits;
      position += next();
      rows.push([offset, (Math.floor(position / 2) % 2 ** 30) - 1]);
    }
    return rows;
  }

  #lineStartsOf({ source }: Script): number[] {
    const objects = this.#objects;
    const starts = [0];
    const length = Math.min(objects.stringLength(source), MAX_SOURCE);
    for (let from = 0; from < length && starts.length < MAX_LINES; from += SOURCE_CHUNK) {
      // One character more shows whether a last "\r" is half of a line's end.
      const text = objects.string(source, from, from + SOURCE_CHUNK + 1);
      if (text === undefined) return [];
      for (const { index } of text.matchAll(/\n|\r(?!\n)|[\u2028\u2029]/g))
        if (index < SOURCE_CHUNK) starts.push(from + index + 1);
    }
    // A collection may have moved the text since the function was decoded.
    objects.memory.forget(source);
    if (length === 0 || objects.stringLength(source) < length) throw unreadable('V8 kept moving its objects');
    return starts;
  }
}
