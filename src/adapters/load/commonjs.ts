import Module from 'node:module';
import { types } from 'node:util';
import { observeMethod } from '../../core/patch.js';
import { keepingRegExpStatics } from '../../core/regexp-statics.js';
import type { Exports } from '../adapter.js';
import { hasEpilogueRun, withEpilogue } from './epilogue.js';
import { locate } from './packages.js';
import { applyPatch, noteEvaluated, type Target, targetAt, targetIn } from './targets.js';

/** `_compile` sees every CommonJS file, whether required or imported, and every ES module that is required. */
export function hookCommonJs(): void {
  observeMethod(Module.prototype, '_compile', {
    before(_, args) {
      const [source, path] = args;
      const target = typeof source === 'string' && typeof path === 'string' && targetAt(path);
      if (target) args[0] = keepingRegExpStatics(() => withEpilogue(source, path, target));
    },
    after(module: Module, [, path]) {
      const found = typeof path === 'string' && locate(path);
      if (!found) return;
      const target = targetIn(found.copy, found.inner);
      if (target && !hasEpilogueRun(path)) keepingRegExpStatics(() => patchModule(module, target));
      noteEvaluated(found.copy);
    },
  });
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
