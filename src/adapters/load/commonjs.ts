import Module from 'node:module';
import { types } from 'node:util';
import { patchMethod } from '../../core/patch.js';
import type { Exports } from '../adapter.js';
import { hasEpilogueRun, withEpilogue } from './epilogue.js';
import { locate } from './packages.js';
import { applyPatch, noteEvaluated, type Target, targetIn } from './targets.js';

/** `_compile` sees every CommonJS file, whether required or imported, and every ES module that is required. */
export function hookCommonJs(): void {
  patchMethod(
    Module.prototype,
    '_compile',
    (compile) =>
      function (this: Module, ...args: unknown[]) {
        const [source, path] = args;
        const found = typeof path === 'string' && typeof source === 'string' && locate(path);
        if (!found) return compile.apply(this, args);
        const target = targetIn(found.copy, found.inner);
        const result: unknown = compile.apply(this, target ? args.with(0, withEpilogue(source, path, target)) : args);
        if (target && !hasEpilogueRun(path)) patchModule(this, target);
        noteEvaluated(found.copy);
        return result;
      },
  );
}

export function patchModule(module: { exports: Exports }, target: Target, isLate = false): void {
  if (!target.file.bindings) {
    const replacement = applyPatch(target, module.exports, isLate);
    if (replacement !== undefined) module.exports = replacement;
    return;
  }
  // An ES module's exports are read-only, even once compiled to CommonJS, as by tsx.
  const copy = Object.defineProperty({ ...module.exports }, '__esModule', { value: true });
  applyPatch(target, copy, isLate);
  if (!types.isModuleNamespaceObject(module.exports)) module.exports = copy;
}
