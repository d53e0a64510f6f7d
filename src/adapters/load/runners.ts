/** Test runners that compile modules themselves, where Node's hooks do not see them. */
import type { SourceTextModule } from 'node:vm';
import { type AnyFunction, patchMethod } from '../../core/patch.js';
import { patchModule } from './commonjs.js';
import { announcing, isLibraryScript, receiveEpilogues } from './epilogue.js';
import { locate } from './packages.js';
import { noteEvaluated, type Target, targetAt } from './targets.js';

type Exports = Record<string, unknown>;

/** What Jest 29's script gives a module's function as. */
const WRAPPER = 'Object.<anonymous>';

let isJestHooked = false;

/** Jest compiles each module in a sandbox, to a function whose first argument is the `module`. */
export function hookJest(): void {
  if (isJestHooked) return;
  isJestHooked = true;
  const vm = process.getBuiltinModule('node:vm');
  patchMethod(vm, 'compileFunction', asInJest30);
  patchMethod(vm.Script.prototype, 'runInContext', asInJest29);
  // With --experimental-vm-modules.
  receiveEpilogues();
  if (vm.SourceTextModule) vm.SourceTextModule = new Proxy(vm.SourceTextModule, { construct: constructModule });
}

function asInJest30(compile: AnyFunction): AnyFunction {
  return function (...args) {
    const compiled = compile.apply(this, args) as AnyFunction;
    return args[2]?.parsingContext ? withPatch(compiled, args[2].filename) : compiled;
  };
}

function asInJest29(run: AnyFunction): AnyFunction {
  return function (...args) {
    const result = run.apply(this, args) as Record<string, AnyFunction> | undefined;
    if (args[1]?.filename && result?.[WRAPPER]) result[WRAPPER] = withPatch(result[WRAPPER], args[1].filename);
    return result;
  };
}

function withPatch(evaluate: AnyFunction, path: unknown): AnyFunction {
  if (typeof path !== 'string' || !locate(path)) return evaluate;
  return function (module: NodeJS.Module, ...rest: unknown[]) {
    evaluate.call(this, module, ...rest);
    // Jest's runner has a limiter of its own for concurrent tests.
    if (/[\\/]jest-circus[\\/]/.test(module.parent?.filename ?? '')) return;
    const target = targetAt(path);
    if (target) patchModule(module, target);
    noteEvaluated(locate(path)?.copy);
  };
}

function constructModule(
  Module: typeof SourceTextModule,
  [source, options]: [string, { identifier?: string }?],
  newTarget: AnyFunction,
): object {
  const path = options?.identifier;
  const text = typeof path === 'string' && isLibraryScript(path) ? announcing(source, path) : source;
  return Reflect.construct(Module, [text, options], newTarget) as object;
}

/**
 * vitest leaves most libraries to Node. Each file that it inlines, CommonJS or not, it compiles to an async function whose
 * first argument is the module's exports.
 */
export function hookVitestRunner(): void {
  patchMethod(
    process.getBuiltinModule('node:vm'),
    'runInThisContext',
    (compile) =>
      function (...args) {
        const compiled: unknown = compile.apply(this, args);
        const path: unknown = args[1]?.filename;
        const target = typeof compiled === 'function' && typeof path === 'string' && targetAt(path.split('?')[0]!);
        if (!target) return compiled;
        return async (exports: Exports, ...rest: unknown[]) => {
          await (compiled as AnyFunction)(exports, ...rest);
          patchExports(exports, target);
        };
      },
  );
}

function patchExports(exports: Exports, target: Target): void {
  const isCommonJs = !target.file.bindings;
  // vitest keeps a `module.exports` as the default export, and copies its properties.
  const module = { exports: isCommonJs ? (exports.default as Exports) : exports };
  patchModule(module, target);
  const patched: Exports = { ...module.exports, ...(isCommonJs && { default: module.exports }) };
  for (const name of Object.keys(exports)) {
    if (!(name in patched) || patched[name] === exports[name]) continue;
    Reflect.defineProperty(exports, name, { value: patched[name], enumerable: true, configurable: true });
  }
}
