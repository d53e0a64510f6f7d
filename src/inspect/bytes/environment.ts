/** What Node and libuv keep for one thread outside the heap: its handles, its requests and its event loop. */
import type { Mapping } from '../../memory/bytes.js';
import type { Heap, ThreadHeap } from '../../memory/heap.js';
import type { Endpoint } from '../../memory/kernel.js';
import { type Tagged, WORD } from '../../memory/objects.js';
import type { NativeHandle } from '../view.js';

/** What all threads of a process share. */
export interface Surroundings {
  endpointsOf(fd: number): { local: Endpoint; peer: Endpoint } | undefined;
  mappings: Mapping[];
  /** Those of all threads. */
  environments: Environment[];
}

// libuv keeps these the same from release to release.
const UV_HANDLE = { loop: 8, type: 16, links: 32, flags: 88, writeQueueSize: 96, fd: 184 };
const [CLOSING, REFERENCED] = [0x3, 0x8];
const [TIMER_TYPE, STREAM_TYPES] = [13, [7, 12, 14]];
const UV_LOOP = { handles: 16, pollFd: 64, size: 640 };
/** In Node's wrapper, counted from its pointer to libuv's handle. */
const STREAM = { bytesRead: 24, bytesWritten: 32 };
const [PERSISTENT, NEXT] = [8, 8];
const MAX_LISTED = 200_000;
const WORKER_WORDS = 72;

export class Environment {
  readonly address: number;
  /** The address of its event loop. */
  readonly loop: number;
  readonly isMain: boolean;
  readonly #heap: Heap;
  readonly #around: Surroundings;
  /** For the object of each handle, where its wrapper points to libuv's. */
  readonly #handles = new Map<Tagged, number>();

  constructor(heap: Heap, { nativeContexts }: ThreadHeap, around: Surroundings) {
    const { memory, objects } = (this.#heap = heap);
    this.#around = around;
    const data = objects.symbols.need('v8dbg_native_context_embedder_data_offset');
    const slot = objects.symbols.need('nodedbg_const_ContextEmbedderIndex__kEnvironment');
    const addresses = [...nativeContexts].map((context) => objects.element(objects.field(context, data), slot));
    this.address =
      addresses.find((address) => this.#isList(address + this.#offset('Environment__handle_wrap_queue'))) ?? 0;
    // One of its fields is the timer behind `setTimeout`.
    const fields = Array.from(
      { length: Math.min(this.#offset('Environment__handle_wrap_queue') / WORD, MAX_LISTED) },
      (_, index) => this.address + index * WORD,
    );
    const timers = fields.filter(
      (at) => memory.u32(at + UV_HANDLE.type) === TIMER_TYPE && this.#isList(at + UV_HANDLE.links),
    );
    const loops = timers.map((timer) => memory.word(timer + UV_HANDLE.loop));
    this.loop = loops.find((loop) => this.#isList(loop + UV_LOOP.handles)) ?? 0;
    // The main thread's loop is among the static data of a file, and a worker's is on its stack.
    const index = around.mappings.findIndex(({ from, to }) => this.loop >= from && this.loop < to);
    this.isMain = [index, index - 1].some(
      (each) =>
        index >= 0 && around.mappings[each]?.name.startsWith('/') && around.mappings[each].permissions[1] === 'w',
    );
    const link = this.#offset('HandleWrap__handle_wrap_queue');
    for (const wrapper of this.#listed('handle_wrap_queue', link)) {
      const pointer = [2, 3]
        .map((word) => wrapper + link + word * WORD)
        .find((at) => memory.word(memory.word(at)) === wrapper);
      if (pointer) this.#handles.set(this.#objectOf(wrapper), pointer);
    }
  }

  /** The descriptor on which the loop sleeps. */
  get pollFd(): number {
    return this.#heap.memory.u32(this.loop + UV_LOOP.pollFd);
  }

  /** The loop notes the time on each turn. */
  get turnMark(): string {
    return this.#heap.memory.bytes(this.loop, UV_LOOP.size).toString('latin1');
  }

  activeHandles(): Tagged[] {
    const { memory } = this.#heap;
    const flagsOf = (pointer: number): number =>
      memory.u32(memory.word(pointer) + UV_HANDLE.flags) & (CLOSING | REFERENCED);
    return [...this.#handles].flatMap(([object, pointer]) => (flagsOf(pointer) === REFERENCED ? object : []));
  }

  requests(): Tagged[] {
    return this.#listed('req_wrap_queue', this.#offset('ReqWrap__req_wrap_queue')).map((wrapper) =>
      this.#objectOf(wrapper),
    );
  }

  nativeOf(object: Tagged): NativeHandle {
    const { memory } = this.#heap;
    const pointer = this.#handles.get(object);
    if (pointer === undefined) return { hasRef: () => this.workerOf(object)?.hasRef === true };
    const handle = memory.word(pointer);
    if (!STREAM_TYPES.includes(memory.u32(handle + UV_HANDLE.type))) return {};
    const endpoints = (): ReturnType<Surroundings['endpointsOf']> =>
      this.#around.endpointsOf(memory.u32(handle + UV_HANDLE.fd) | 0);
    return {
      bytesRead: memory.word(pointer + STREAM.bytesRead),
      bytesWritten: memory.word(pointer + STREAM.bytesWritten),
      writeQueueSize: memory.word(handle + UV_HANDLE.writeQueueSize),
      getpeername: (out) => Object.assign(out, endpoints()?.peer),
      getsockname: (out) => Object.assign(out, endpoints()?.local),
    };
  }

  /** For a worker's handle. Its wrapper has two flags, "stopped" and "referenced", two words before its thread's environment. */
  workerOf(handle: Tagged): { environment: number; hasRef: boolean } | undefined {
    const { memory, objects } = this.#heap;
    const wrapper = objects.fields(handle, 6).find((field) => this.#objectOf(field) === handle) ?? 0;
    const others = this.#around.environments
      .filter((other) => other !== this && other.address)
      .map(({ address }) => address);
    for (let at = wrapper; at < wrapper + WORKER_WORDS * WORD; at += WORD) {
      const environment = memory.word(at);
      if (others.includes(environment)) return { environment, hasRef: memory.u16(at - 2 * WORD) === 0x100 };
    }
    return undefined;
  }

  #objectOf(wrapper: number): Tagged {
    const { memory } = this.#heap;
    return memory.word(memory.word(wrapper + PERSISTENT));
  }

  /** The wrappers in one of the environment's circular lists. `link` is where each has its links. */
  #listed(name: string, link: number): number[] {
    const { memory } = this.#heap;
    const head = this.address + this.#offset(`Environment__${name}`);
    const nodes = new Set<number>();
    for (
      let node = memory.word(head + NEXT);
      node !== head && node > 0 && !nodes.has(node) && nodes.size < MAX_LISTED;
      node = memory.word(node + NEXT)
    ) {
      nodes.add(node);
    }
    return Array.from(nodes, (node) => node - link);
  }

  /** Its neighbour on either side links back to it. One of them may be changing as it is read. */
  #isList(head: number): boolean {
    const { memory } = this.#heap;
    return memory.word(memory.word(head + NEXT)) === head || memory.word(memory.word(head) + NEXT) === head;
  }

  #offset(name: string): number {
    return this.#heap.objects.symbols.need(`nodedbg_offset_${name}`);
  }
}
