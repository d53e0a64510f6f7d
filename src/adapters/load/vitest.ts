import { type AnyFunction, patchMethod } from '../../core/patch.js';
import { patchModule } from './commonjs.js';
import { type Target, targetAt } from './targets.js';

type Exports = Record<string, unknown>;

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
