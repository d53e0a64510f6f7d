/** The constants that V8 and its embedder export for debuggers, read from the program as it is loaded. */
import { FuturelockError } from '../core/errors.js';
import type { Memory } from './bytes.js';

export const UNREADABLE = 'ERR_FUTURELOCK_UNREADABLE';

const ELF_MAGIC = 0x464c457f;
const POSITION_INDEPENDENT = 3;
const DYNAMIC_SEGMENT = 2;
const [STRING_TABLE, SYMBOL_TABLE, STRING_TABLE_SIZE] = [5, 6, 10];
const SYMBOL_SIZE = 24;
const MAX_SYMBOLS = 200_000;
const MAX_STRING_BYTES = 32 << 20;
const MAX_ENTRIES = 100;
/** `v8dbg_`, and the embedder's own, such as `nodedbg_`. */
const MARK = 'dbg_';

/** For a process whose memory is open to us, but is not as we know it. */
export function unreadable(reason: string): FuturelockError {
  return new FuturelockError(UNREADABLE, reason);
}

export class Symbols {
  readonly #values = new Map<string, number>();

  /** V8 is in the executable, which is mapped first, or in a library beside it. */
  constructor(memory: Memory) {
    const files = memory.source.mappings().filter(({ offset, name }) => offset === 0 && name.startsWith('/'));
    for (const { from } of files.toSorted((a, b) => +b.name.includes('/libnode') - +a.name.includes('/libnode'))) {
      this.#readFrom(memory, from);
      if (this.#values.has('v8dbg_TaggedSize')) return;
    }
    throw unreadable("it is not Node, or it is a build that does not export V8's v8dbg_ symbols");
  }

  /** The value of the first of `names` that exists. A name is given without the type that ends it. */
  find(...names: string[]): number | undefined {
    return names.map((name) => this.#values.get(name)).find((value) => value !== undefined);
  }

  need(...names: string[]): number {
    const value = this.find(...names);
    if (value === undefined) throw unreadable(`its V8 does not export ${names[0]}`);
    return value;
  }

  #readFrom(memory: Memory, base: number): void {
    if (memory.u32(base) !== ELF_MAGIC) return;
    const bias = memory.u16(base + 16) === POSITION_INDEPENDENT ? base : 0;
    const dynamic = dynamicEntries(memory, base, bias);
    // glibc rewrites these as addresses, and musl does not.
    const table = (tag: number): number => ((at) => (at < bias ? at + bias : at))(dynamic.get(tag) ?? 0);
    const strings = memory.bytes(table(STRING_TABLE), Math.min(dynamic.get(STRING_TABLE_SIZE) ?? 0, MAX_STRING_BYTES));
    const names = new Map<number, string>();
    for (let at = strings.indexOf(MARK); at >= 0 && names.size < MAX_SYMBOLS; at = strings.indexOf(MARK, at + 1)) {
      const start = strings.lastIndexOf(0, at) + 1;
      const [name] = strings.toString('latin1', start, at + 200).split('\0');
      names.set(start, name!);
    }
    for (let index = 1, at = table(SYMBOL_TABLE); index < MAX_SYMBOLS && names.size > 0; index++) {
      const offset = memory.u32((at += SYMBOL_SIZE));
      if (offset >= strings.length) break;
      const name = names.get(offset);
      if (name === undefined) continue;
      names.delete(offset);
      const value = memory.u32(memory.word(at + 8) + bias) | 0;
      this.#values.set(name, value).set(name.replace(/(.*[^_])_{2,}.*/, '$1'), value);
    }
  }
}

function dynamicEntries(memory: Memory, base: number, bias: number): Map<number, number> {
  const entries = new Map<number, number>();
  for (let index = 0; index < Math.min(memory.u16(base + 56), MAX_ENTRIES); index++) {
    const header = base + memory.word(base + 32) + index * memory.u16(base + 54);
    if (memory.u32(header) !== DYNAMIC_SEGMENT) continue;
    const first = memory.word(header + 16) + bias;
    for (let at = first; memory.word(at) !== 0 && at < first + 16 * MAX_ENTRIES; at += 16) {
      entries.set(memory.word(at), memory.word(at + 8));
    }
  }
  return entries;
}
