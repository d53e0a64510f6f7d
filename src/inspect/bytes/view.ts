/** The view of one thread in the bytes of a process. It lasts for one look, since a collection moves objects. */
import { shownEvent } from '../../core/built-names.js';
import { mapFrameWithText } from '../../core/source-maps.js';
import { isLibraryFile, type StackFrame, toPath } from '../../core/stack.js';
import type { Code, Script } from '../../memory/functions.js';
import type { Heap, ThreadHeap } from '../../memory/heap.js';
import { type Objects, SYMBOL, type Tagged } from '../../memory/objects.js';
import type { Suspension } from '../../memory/promises.js';
import { apiOf, frameAt, type Link } from '../frames.js';
import { MARK_OF_A_FETCH } from '../leads.js';
import { hasOwn, itemsOf, peek, peekNumber, peekObject, peekPrivate, peekString, peekSymbol } from '../peek.js';
import { MARKS_OF_POOLS } from '../pools.js';
import { MARKS_OF_WRAPPERS } from '../requests.js';
import { activeHandles, serverOf } from '../sockets.js';
import type { AnyFunction, Found, NativeHandle, NodeGetter, View } from '../view.js';
import type { Environment } from './environment.js';

/** An object of the process. There is one of these for each address, so they compare as objects do. */
class Ref {
  properties: ReturnType<Objects['propertiesOf']> | undefined;
  /** What it is or resolves. Newer V8s take the promise out of a resolver that is called, which may be during the look. */
  promise: Tagged | undefined;

  constructor(readonly address: Tagged) {}
}

const [PROCESS, TIMER_LIST, TLS_SOCKET, WORKER] = ['moduleLoadList', 'msecs', '_tlsOptions', `${SYMBOL}kPublicPort`];
/** The private fields of a library's guard, and of one of the executor's. */
export const [IDENTITY, CLAIM] = ['#guardIdentity', '#claim'];
const IMMEDIATE = '_onImmediate';
/** Of the Worker of each thread of ours. */
const OURS = 'futurelockThread';
/** Of the object in which a process that reads itself keeps what it asks about. */
export const QUESTION = 'futurelockQuestion';
/** The fields by which objects are found. p-queue has only private ones. */
export const MARKS = [
  ...MARKS_OF_POOLS.filter((mark) => mark !== '_events'),
  ...MARKS_OF_WRAPPERS,
  ...[MARK_OF_A_FETCH, PROCESS, TIMER_LIST, TLS_SOCKET, WORKER, QUESTION],
  ...['#concurrency', IDENTITY, CLAIM].map((name) => SYMBOL + name),
];
/** Every stream is an emitter, and a busy service has made millions. */
export const COMMON_MARKS = ['_events', IMMEDIATE];

const STREAM_FLAGS = { flowing: 'kFlowing', ended: 'kEnded', destroyed: 'kDestroyed' };
const MAX_FUNCTION_TEXT = 1 << 14;
const MAX_PROTOTYPES = 64;
const MAX_HOSTS = 50;

export class BytesView implements View, Found {
  readonly isSlow = false;
  readonly #objects: Objects;
  readonly #refs = new Map<Tagged, Ref>();
  readonly #links = new Map<Code, Map<number, Link>>();
  readonly #sources = new Map<Code, string>();
  /** By the file that frames name, which is the source's where there is a map. */
  readonly #scripts = new Map<string, Script>();
  /** The prototypes whose chains have been seen to end. */
  readonly #endsWell = new Set<Tagged>();
  readonly #hosts = new Map<string, boolean>();
  #marked: Ref[] | undefined;
  #process: object | undefined;

  constructor(
    readonly heap: Heap,
    readonly thread: ThreadHeap,
    readonly environment: Environment,
    /** When the process started, in milliseconds since the Unix epoch. */
    readonly startedAt: number,
  ) {
    this.#objects = heap.objects;
  }

  /** Node's id of each worker that this thread has started for the program, by the address of the worker's environment. */
  workerIds(): [environment: number, id: number][] {
    return this.#withField(WORKER)
      .filter((worker) => !hasOwn(worker, OURS))
      .flatMap((worker): [number, number][] => {
        const handle = this.ownSymbol(worker, 'kHandle');
        const address = this.isObject(handle) && this.environment.workerOf(addressOf(handle))?.environment;
        return address ? [[address, peekNumber(handle, 'threadId') ?? NaN]] : [];
      });
  }

  get isLoader(): boolean {
    return itemsOf(peek(this.process(), PROCESS)).includes('NativeModule internal/modules/esm/worker');
  }

  /** The question with this number, if this thread asked it. */
  question(number: number | undefined): object | undefined {
    return this.#withField(QUESTION).find((question) => peek(question, QUESTION) === number);
  }

  valueOf(value: Tagged | undefined): unknown {
    if (value === undefined) return undefined;
    const known = this.#refs.get(value);
    if (known || !this.#objects.isObject(value)) return known ?? this.#objects.primitive(value);
    const ref = new Ref(value);
    this.#refs.set(value, ref);
    return ref;
  }

  filter(test: (object: object) => boolean): object[] {
    const marks = [...MARKS, ...COMMON_MARKS];
    const isMarked = (ref: Ref): boolean => marks.some((mark) => this.#propertiesOf(ref).get(mark) !== undefined);
    return (this.#marked ??= this.#refsOf(this.thread.marked).filter(isMarked)).filter(test);
  }

  isObject(value: unknown): value is object {
    return value instanceof Ref;
  }

  isFunction(value: unknown): value is AnyFunction {
    const objects = this.#objects;
    return (
      value instanceof Ref && (objects.isFunction(value.address) || this.#is(value, objects.types.JSBoundFunction))
    );
  }

  isArray(value: unknown): boolean {
    return this.#is(value, this.#objects.types.JSArray);
  }

  isPromise(value: unknown): boolean {
    return this.#is(value, this.#objects.types.JSPromise);
  }

  own(target: object, key: PropertyKey): { value?: unknown } | undefined {
    const [objects, address] = [this.#objects, addressOf(target)];
    if (typeof key === 'number') {
      const elements = objects.elementsOf(address);
      const isInside = elements !== undefined && key >= 0 && key < objects.lengthOf(elements);
      return isInside ? { value: this.valueOf(objects.element(elements, key)) } : undefined;
    }
    // A program may have built a function's `name` from its data, but not the name that it was written with.
    if (key === 'name' && objects.isFunction(address)) return { value: this.heap.functions.nameOf(address) };
    const value = this.#propertiesOf(target).get(key as string);
    return value === undefined ? undefined : { value: this.valueOf(value) };
  }

  ownSymbol(target: object, description: string): unknown {
    return this.own(target, SYMBOL + description)?.value;
  }

  ownPrivate(target: object, name: string): unknown {
    return this.ownSymbol(target, name);
  }

  keysOf(target: object): string[] {
    return [...this.#propertiesOf(target).keys()];
  }

  /** Damaged bytes could make a chain that never ends. */
  prototypeOf(target: object): unknown {
    const objects = this.#objects;
    const prototype = objects.prototypeOf(addressOf(target));
    if (this.#endsWell.has(prototype)) return this.valueOf(prototype);
    let link = prototype;
    for (let hops = 0; objects.isObject(link); hops++) {
      if (hops === MAX_PROTOTYPES) return null;
      link = objects.prototypeOf(link);
    }
    this.#endsWell.add(prototype);
    return this.valueOf(prototype);
  }

  itemsOf(collection: object): unknown[] {
    return this.#objects.itemsOf(addressOf(collection)).map((item) => this.valueOf(item));
  }

  /** Works out what the getter would give, from the fields that it reads. */
  callGetter(target: object, key: NodeGetter): unknown {
    if (key === 'hostname' || key === 'port' || key === 'protocol') {
      return new URL(peekString(this.ownSymbol(target, '#context') ?? this.ownSymbol(target, 'context'), 'href') ?? '')[
        key
      ];
    }
    const flags = this.ownSymbol(target, 'kState');
    const maker = peek(target, 'constructor');
    if (typeof flags !== 'number' || !this.isFunction(maker)) return peek(target, key);
    return (flags & Number(this.variablesOf(maker).get(STREAM_FLAGS[key]))) !== 0;
  }

  locationOf(fn: AnyFunction): StackFrame | undefined {
    const code = this.heap.functions.codeOf(addressOf(fn));
    return code && this.linkAt({ code, position: code.start }).frame;
  }

  /** Equal places give the same object. */
  linkAt({ code, position }: Suspension): Link {
    const links = this.#links.get(code) ?? this.#links.set(code, new Map()).get(code)!;
    if (!links.has(position)) {
      const { script, name } = code;
      const frame = this.#frameAt(code, position);
      const api = script.name.startsWith('node:') ? apiOf(script.name, name) : undefined;
      links.set(position, frame ? { frame, start: this.#frameAt(code, code.token) } : { api });
    }
    return links.get(position)!;
  }

  variablesOf(fn: AnyFunction): { get(name: string): unknown } {
    const { functions } = this.heap;
    const scopes = functions.scopesFrom(functions.contextOf(addressOf(fn)));
    const slots = scopes.map((scope) => functions.variablesIn(scope));
    return {
      get: (name) => {
        const index = slots.findIndex((names) => names.has(name));
        return index < 0 ? undefined : this.valueOf(functions.slot(scopes[index]!, slots[index]!.get(name)!));
      },
    };
  }

  sourceOf(fn: AnyFunction): string {
    const { functions } = this.heap;
    const code = functions.codeOf(addressOf(fn));
    if (!code) return '';
    const end = Math.min(code.end, code.start + MAX_FUNCTION_TEXT);
    if (!this.#sources.has(code)) this.#sources.set(code, functions.textOf(code.script, code.start, end));
    return this.#sources.get(code)!;
  }

  isResolver(fn: AnyFunction): boolean {
    return this.heap.promises.promiseSettledBy(addressOf(fn)) !== undefined;
  }

  /** The promise that `target` is, or that it resolves. */
  promiseOf(target: object): Tagged | undefined {
    const ref = target as Ref;
    return (ref.promise ??= this.isPromise(ref) ? ref.address : this.heap.promises.promiseSettledBy(ref.address));
  }

  *files(): Generator<string> {
    for (const address of this.thread.scripts) {
      const script = this.heap.functions.scriptAt(address)!;
      this.#scripts.set(toPath(script.name), script);
      yield toPath(script.name);
    }
  }

  textOf(file: string): string {
    const script = this.#scripts.get(file);
    return script ? this.heap.functions.textOf(script) : '';
  }

  process(): object | undefined {
    return (this.#process ??= this.#withField(PROCESS).find((object) => hasOwn(object, '_events')));
  }

  handles(): unknown[] {
    return this.#refsOf(this.environment.activeHandles()).map((handle) => {
      const owner = this.ownSymbol(handle, 'owner_symbol');
      return this.isObject(owner) ? owner : handle;
    });
  }

  requests(): unknown[] {
    return this.#refsOf(this.environment.requests());
  }

  /** Lists come and go, so the search only leads to their class, which can see the queue of them all. */
  timerLists(): object[] {
    const maker = this.timerCode();
    const queue = this.isFunction(maker) ? this.variablesOf(maker).get('timerListQueue') : undefined;
    return itemsOf(peekPrivate(queue, '#heap')).filter((list) => this.isObject(list));
  }

  timerCode(): unknown {
    const makers = [TIMER_LIST, IMMEDIATE]
      .flatMap((mark) => this.#withField(mark))
      .map((each) => peek(each, 'constructor'));
    return makers.find((each) => ['TimersList', 'Immediate'].includes(peekString(each, 'name')!));
  }

  /** The main thread's clock starts a few milliseconds after its process. */
  timerOrigin(): number | undefined {
    return this.environment.isMain ? this.startedAt : undefined;
  }

  nativeOf(handle: object): NativeHandle {
    // TLS is a layer over the handle that has the descriptor.
    const native = this.environment.nativeOf(addressOf(peekObject(handle, '_parent') ?? handle));
    return { ...native, reading: peek(handle, 'reading') === true, threadId: peekNumber(handle, 'threadId') };
  }

  /** It is a string on the heap, so only one that the programmer wrote is given. */
  hostOf(socket: object): string | undefined {
    const host = peekString(socket, '_host');
    if (host === undefined) return undefined;
    const texts = (): string[] =>
      [...this.files()].flatMap((file) => (file.startsWith('/') && !isLibraryFile(file) ? this.textOf(file) : []));
    if (!this.#hosts.has(host)) this.#hosts.set(host, this.#hosts.size < MAX_HOSTS && shownEvent(host, texts) === host);
    return this.#hosts.get(host) ? host : undefined;
  }

  /** Node lists them in native code. One that is between requests has the time-out of a kept connection. */
  connectionsOf(server: object, which: 'all' | 'idle'): unknown[] {
    if (which === 'all' || peekSymbol(server, 'http.server.connections') === undefined) return [];
    const isKept = (socket: object): boolean =>
      (peekNumber(socket, 'timeout') ?? 0) !== (peekNumber(server, 'timeout') ?? 0);
    return activeHandles().filter((socket) => serverOf(socket) === server && peek(socket, 'parser') && isKept(socket));
  }

  #frameAt(code: Code, position: number): StackFrame | undefined {
    const { functions } = this.heap;
    const { script, name } = code;
    if (!script.name || script.name.startsWith('node:')) return undefined;
    const place = functions.lineAndColumn(script, position);
    const compiled = place && frameAt(script.name, ...place, name);
    if (!compiled) return undefined;
    const start = code.token > 0 ? functions.lineAndColumn(script, code.token) : undefined;
    const frame = mapFrameWithText({ ...compiled, start }, () => functions.textOf(script));
    this.#scripts.set(frame.file, script);
    return frame;
  }

  #withField(mark: string): object[] {
    return this.filter((object) => hasOwn(object, mark));
  }

  #refsOf(addresses: Tagged[]): Ref[] {
    return addresses.map((address) => this.valueOf(address)).filter((value) => value instanceof Ref);
  }

  #propertiesOf(target: object): NonNullable<Ref['properties']> {
    return ((target as Ref).properties ??= this.#objects.propertiesOf(addressOf(target)));
  }

  #is(value: unknown, type: number): boolean {
    return value instanceof Ref && this.#objects.typeOf(value.address) === type;
  }
}

export function addressOf(object: object): Tagged {
  return (object as Ref).address;
}
