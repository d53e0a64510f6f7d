/** While the thread waits for a child, nothing can be asked of it. So the line is told beforehand. */
import { observeMethod } from '../../core/patch.js';
import { noteNativeCall } from '../../record/pending/index.js';
import type { BuiltinAdapter } from '../adapter.js';

export const syncChildren: BuiltinAdapter = {
  builtin: 'child_process',
  patch(exports: object) {
    for (const name of ['execSync', 'execFileSync', 'spawnSync']) {
      observeMethod(exports, name, {
        before: (_, __, entry) => noteNativeCall(entry),
        exit: (noteReturned) => noteReturned(),
      });
    }
  },
};
