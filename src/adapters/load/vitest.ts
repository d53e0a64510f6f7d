import { patchMethod } from '../../core/patch.js';
import { withEpilogue } from './epilogue.js';
import { targetAt } from './targets.js';

const WRAPPER_END = '\n}}';

/** Vitest leaves most libraries to Node. Those that it inlines, it wraps in a function and runs as a script. */
export function hookVitestRunner(): void {
  patchMethod(
    process.getBuiltinModule('node:vm'),
    'runInThisContext',
    (run) =>
      function (...args) {
        const [code, options] = args;
        const path: unknown = options?.filename;
        const target = typeof path === 'string' && String(code).endsWith(WRAPPER_END) && targetAt(path);
        if (!target) return run.apply(this, args);
        return run.call(this, withEpilogue(code.slice(0, -WRAPPER_END.length), path, target) + WRAPPER_END, options);
      },
  );
}
