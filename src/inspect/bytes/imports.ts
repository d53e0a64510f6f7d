/** Why an `import()` does not finish, by the jobs of Node's module loader. */
import { toPath } from '../../core/stack.js';
import type { Awaited } from '../../snapshot/facts.js';
import { hasOwn, isObject, itemsOf, peek, peekString } from '../peek.js';
import { type Awaits, type Chain, type Leaf, linksOf } from './awaits.js';
import { addressOf, type BytesView } from './view.js';

const MAX_MODULES = 20_000;
/** In a fulfilled promise, where a pending one has its reactions. */
const RESULT = 24;

export class Imports {
  readonly #view: BytesView;
  readonly #awaits: Awaits;
  #suspended: Set<string> | undefined;

  constructor(view: BytesView, awaits: Awaits) {
    this.#view = view;
    this.#awaits = awaits;
  }

  /** Nothing unless `leaf` is the loader's wait for its thread, or for a module that imports one that is suspended. */
  of({ step: { waiter } }: Leaf, chain: Chain): Awaited | undefined {
    if (chain.link.api?.startsWith('modules/esm/hooks')) return { kind: 'native', stack: [], builtin: 'waitAsync' };
    if (!waiter || !chain.link.api?.startsWith('modules/esm/module_job')) return undefined;
    const job = this.#view.valueOf(this.#view.heap.promises.valuesOf(waiter)[0]);
    if (!isObject(job) || !hasOwn(job, 'linked')) return undefined;
    const outermost = linksOf(chain).findLast(({ frame }) => frame)?.frame;
    const suspended = this.#suspendedModules();
    const cycle = this.#pathTo(job, (file) => suspended.has(file) && file === outermost?.file && !outermost.function);
    const imports = cycle ?? this.#pathTo(job, (file) => suspended.has(file));
    return imports && { kind: cycle ? 'cycle' : 'promise', stack: [], imports };
  }

  /** A module's own code is a function that starts where its file does. */
  #suspendedModules(): Set<string> {
    const { promises } = this.#view.heap;
    return (this.#suspended ??= new Set(
      this.#awaits.functionsAbove(this.#awaits.leaves.map(({ step }) => step.promise)).flatMap((waiter) => {
        const code = promises.suspensionOf(waiter)?.code;
        return code?.start === 0 ? toPath(code.script.name) : [];
      }),
    ));
  }

  #pathTo(first: object, isEnd: (file: string) => boolean): string[] | undefined {
    const fileOf = (job: object): string => toPath(peekString(job, 'module', 'url') ?? '');
    const paths = new Map([[first, [fileOf(first)]]]);
    for (const [job, path] of paths) {
      if (isEnd(path.at(-1)!)) return path;
      const linked = itemsOf(this.#settled(peek(job, 'linked'))).map((each) => this.#settled(each));
      for (const next of linked.filter(isObject)) {
        if (!paths.has(next) && paths.size < MAX_MODULES) paths.set(next, [...path, fileOf(next)]);
      }
    }
    return undefined;
  }

  #settled(value: unknown): unknown {
    const view = this.#view;
    return view.isPromise(value) ? view.valueOf(view.heap.objects.field(addressOf(value as object), RESULT)) : value;
  }
}
