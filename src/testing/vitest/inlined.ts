import vm from 'node:vm';
import { patchModule } from '../../adapters/load/commonjs.js';
import { type Target, targetAt } from '../../adapters/load/targets.js';
import { type AnyFunction, patchMethod } from '../../core/patch.js';

type Exports = Record<string, unknown>;

/**
 * Reaches the libraries that vitest loads itself, as under `server.deps.inline`. It compiles each to an async function
 * whose first argument is the module's exports.
 */
export function hookInlinedModules(): void {
  patchMethod(
    vm,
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
