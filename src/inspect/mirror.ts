import type { Debugger, Profiler, Runtime, Session } from 'node:inspector';

const BRIDGE = 'futurelock.inspect';
const BRIDGE_SOURCE = `globalThis[Symbol.for('${BRIDGE}')]`;

let borrowers = 0;
let current: Mirror | undefined;

/** Lends a mirror for a synchronous piece of work. Gives undefined where Node was built, or is run, without an inspector. */
export function withMirror<T>(use: (mirror: Mirror) => T): T | undefined {
  return withSharedMirror(() => {
    current ??= Mirror.open();
    return current && use(current);
  });
}

/** Lets all that `work` does share one mirror, which is opened only if it is needed. */
export function withSharedMirror<T>(work: () => T): T {
  borrowers++;
  try {
    return work();
  } finally {
    if (--borrowers === 0) {
      current?.close();
      current = undefined;
    }
  }
}

/** What only V8's inspector can see of this thread, as live values. It opens no port, and answers at once. */
export class Mirror {
  readonly #session: Session;
  /** The inspector names values by ids. They cross to and from us through this object, which is briefly a global. */
  readonly #bridge: { value?: unknown } = {};
  /** A test runner may have given us another `globalThis` than the one in which the inspector evaluates. */
  readonly #global: object = process.getBuiltinModule('node:vm').runInThisContext('this');

  private constructor(session: Session) {
    this.#session = session;
    session.connect();
    if (Reflect.defineProperty(this.#global, Symbol.for(BRIDGE), { value: this.#bridge, configurable: true })) return;
    session.disconnect();
    throw new Error('The global object is frozen.');
  }

  static open(): Mirror | undefined {
    try {
      // The permission model, for one, refuses the connection.
      return new Mirror(new (process.getBuiltinModule('node:inspector').Session)());
    } catch {
      return undefined;
    }
  }

  close(): void {
    this.#session.disconnect();
    Reflect.deleteProperty(this.#global, Symbol.for(BRIDGE));
  }

  /** Every object that inherits from `prototype`. It collects garbage, and then walks the whole heap. */
  instancesOf(prototype: object): object[] {
    const { objects } = this.#post<Runtime.QueryObjectsReturnType>('Runtime.queryObjects', {
      prototypeObjectId: this.#idOf(prototype),
    });
    return this.valueOf(objects) as object[];
  }

  /** An object's internal slots, by names such as `[[FunctionLocation]]`. */
  slotsOf(target: object): Map<string, Runtime.RemoteObject | undefined> {
    const { internalProperties = [] } = this.#post<Runtime.GetPropertiesReturnType>('Runtime.getProperties', {
      objectId: this.#idOf(target),
      ownProperties: true,
    });
    return new Map(internalProperties.map(({ name, value }) => [name, value]));
  }

  /** The value of a `#private` field. */
  privateField(target: object, key: string): unknown {
    const { privateProperties = [] } = this.#post<{ privateProperties?: Runtime.InternalPropertyDescriptor[] }>(
      'Runtime.getProperties',
      { objectId: this.#idOf(target), ownProperties: true },
    );
    return this.valueOf(privateProperties.find(({ name }) => name === key)?.value);
  }

  valueOf(remote: Runtime.RemoteObject | undefined): unknown {
    if (!remote?.objectId) return remote?.unserializableValue ? Number(remote.unserializableValue) : remote?.value;
    this.#post('Runtime.callFunctionOn', {
      objectId: remote.objectId,
      functionDeclaration: `function () { ${BRIDGE_SOURCE}.value = this; }`,
    });
    return this.#bridge.value;
  }

  /** The ids and URLs of the scripts that have run lately. */
  activeScripts(): { scriptId: string; url: string }[] {
    return this.#post<Profiler.GetBestEffortCoverageReturnType>('Profiler.getBestEffortCoverage').result;
  }

  /** Those of all scripts. A last resort: enabling the debugger turns off one of V8's fast paths for promises for good. */
  allScripts(): { scriptId: string; url: string }[] {
    const scripts: Debugger.ScriptParsedEventDataType[] = [];
    this.#session.on('Debugger.scriptParsed', ({ params }) => scripts.push(params));
    this.#post('Debugger.enable');
    this.#post('Debugger.disable');
    this.#session.removeAllListeners('Debugger.scriptParsed');
    return scripts;
  }

  #idOf(value: object): string | undefined {
    this.#bridge.value = value;
    return this.#post<Runtime.EvaluateReturnType>('Runtime.evaluate', { expression: `${BRIDGE_SOURCE}.value` }).result
      .objectId;
  }

  #post<T>(method: string, params?: object): T {
    let failure: Error | null = new Error(`The inspector did not answer ${method}.`);
    let answer: unknown;
    this.#session.post(method, params, (error, result) => ([failure, answer] = [error, result]));
    if (failure) throw failure;
    return answer as T;
  }
}
