/** Jest compiles each module itself, in a sandbox, to a function whose first argument is the `module`. */
import type { SourceTextModule } from 'node:vm';
import { type AnyFunction, patchMethod } from '../../core/patch.js';
import { shared } from '../../core/shared.js';
import { patchModule } from './commonjs.js';
import { announcing, isLibraryScript, receiveEpilogues } from './epilogue.js';
import { locate } from './packages.js';
import { noteEvaluated, targetAt } from './targets.js';

/** What Jest 29's script gives that function as. */
const WRAPPER = 'Object.<anonymous>';

/** Patches the libraries that any sandbox loads from now on. */
export function hookJest(): void {
  shared('jest-modules', () => {
    const vm = process.getBuiltinModule('node:vm');
    patchMethod(vm, 'compileFunction', asInJest30);
    patchMethod(vm.Script.prototype, 'runInContext', asInJest29);
    // With --experimental-vm-modules.
    receiveEpilogues();
    if (vm.SourceTextModule) vm.SourceTextModule = new Proxy(vm.SourceTextModule, { construct: constructModule });
  });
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
