/** The bytes of a process, read through /proc while it runs. Nothing here can write to it, or stop it. */
import { closeSync, openSync, readFileSync, readSync } from 'node:fs';

export interface Mapping {
  from: number;
  to: number;
  /** As the kernel prints them: `rw-p`. */
  permissions: string;
  /** Where in its file it begins. */
  offset: number;
  /** A file's path, a name such as `[heap]`, or nothing. */
  name: string;
}

/** A live process, or a saved copy of one. */
export interface Source {
  mappings(): Mapping[];
  /** Gives the number of bytes that could be read. */
  read(into: NodeJS.ArrayBufferView, address: number, length: number): number;
  close(): void;
}

const BLOCK = 4096;
const CACHED_BLOCKS = 1024;
const HIGH = 2 ** 32;
/** No address in user space is larger. */
export const MAX_ADDRESS = 2 ** 48;

/** Throws the kernel's error if it refuses. */
export function openProcess(pid: number): Source {
  const fd = openSync(`/proc/${pid}/mem`, 'r');
  return {
    mappings: () => readFileSync(`/proc/${pid}/maps`, 'utf8').split('\n').flatMap(parseMapping),
    read(into, address, length) {
      try {
        return readSync(fd, into, 0, length, address);
      } catch {
        // It is not mapped, or no longer.
        return 0;
      }
    },
    close: () => closeSync(fd),
  };
}

function parseMapping(line: string): Mapping[] {
  const [, from, to, permissions, offset, name] = /^(\w+)-(\w+) (\S+) (\w+) \S+ \S+ *(.*)/.exec(line) ?? [];
  if (name === undefined) return [];
  const hex = (text: string | undefined): number => parseInt(text!, 16);
  return [{ from: hex(from), to: hex(to), permissions: permissions!, offset: hex(offset), name }];
}

/** Reads through a cache of fixed size. What cannot be read is zeros, which no decoder takes for an object. */
export class Memory {
  readonly #halves = new Uint32Array((CACHED_BLOCKS * BLOCK) / 4);
  readonly #cached = new Float64Array(CACHED_BLOCKS).fill(-1);

  constructor(readonly source: Source) {}

  /** Makes the next reads see the process as it is then: all of it, or what is near `address`. */
  forget(address?: number): void {
    if (address === undefined) this.#cached.fill(-1);
    else this.#cached[Math.floor(address / BLOCK) & (CACHED_BLOCKS - 1)] = -1;
  }

  /** `address` is a multiple of four. */
  u32(address: number): number {
    return this.#halves[this.#indexOf(address)]!;
  }

  /** `address` is a multiple of eight. Exact for pointers and small integers, which is all that is compared. */
  word(address: number): number {
    const index = this.#indexOf(address) & ~1;
    return this.#halves[index]! + this.#halves[index + 1]! * HIGH;
  }

  u8(address: number): number {
    return (this.u32(address) >>> ((address & 3) * 8)) & 0xff;
  }

  u16(address: number): number {
    return this.u8(address) | (this.u8(address + 1) << 8);
  }

  /** The caller bounds `length`. */
  bytes(address: number, length: number): Buffer {
    const bytes = Buffer.alloc(length);
    if (length <= 64) for (let index = 0; index < length; index++) bytes[index] = this.u8(address + index);
    else this.fill(bytes, address, length);
    return bytes;
  }

  /** Reads past the cache. */
  fill(into: Uint8Array | Uint32Array, address: number, length: number): void {
    const read = address > 0 && address < MAX_ADDRESS ? this.source.read(into, address, length) : 0;
    if (read < length) into.fill(0, read / into.BYTES_PER_ELEMENT, length / into.BYTES_PER_ELEMENT);
  }

  #indexOf(address: number): number {
    const block = Math.floor(address / BLOCK);
    const slot = block & (CACHED_BLOCKS - 1);
    const first = slot * (BLOCK / 4);
    if (this.#cached[slot] !== block) {
      this.fill(this.#halves.subarray(first, first + BLOCK / 4), block * BLOCK, BLOCK);
      this.#cached[slot] = block;
    }
    return first + ((address & (BLOCK - 1)) >>> 2);
  }
}
