import { FuturelockError } from '../core/errors.js';
import { warnOnce } from '../core/faults.js';
import { tracing } from '../core/tracing.js';
import { noteTracked, noteUncovered } from '../core/uncovered.js';
import { expectPromises, resourceOf, setName } from '../record/index.js';
import type { Adapter } from './adapter.js';
import { builtinAdapters, libraryAdapters } from './list.js';

export interface TrackOptions {
  /** What reports call it, and what the `ignore` setting matches. */
  name?: string;
}

/**
 * Names a lock, queue or pool, and covers it where load hooks cannot reach, as in a bundle.
 * Use what it returns: that is `instance` itself, except for a p-limit limiter or the fastq factory.
 */
export function track<T extends object>(instance: T, options: TrackOptions = {}): T {
  if (Object(instance) !== instance) refuse('the first argument must be a lock, a queue or a pool');
  if (Object(options) !== options) refuse("the second argument must be an object, such as { name: 'uploads' }");
  const { name } = options;
  if (name !== undefined && (typeof name !== 'string' || name === '')) refuse('`name` must be a non-empty string');

  if (tracing.isDisabled) return instance;

  const covered = resourceOf(instance) ? instance : cover(instance);
  expectPromises();
  if (name !== undefined) setName(covered, name);
  return covered as T;
}

/** It does not throw: an upgrade may change a library's shape, and that must not stop the program from starting. */
function cover(instance: object): object {
  try {
    for (const adapter of everyAdapter()) {
      const covered = adapter.track?.(instance);
      if (!covered) continue;
      if ('name' in adapter) noteTracked(adapter.name);
      return covered;
    }
    const why = 'track() does not recognise it. Cover a lock of your own with trackResource().';
    const library = `an instance of ${instance.constructor?.name || 'an unnamed class'}`;
    noteUncovered({ library, why });
  } catch (error) {
    warnOnce('track() failed', error);
  }
  return instance;
}

function* everyAdapter(): Generator<Adapter> {
  for (const load of libraryAdapters.values()) yield load();
  yield* builtinAdapters();
}

function refuse(problem: string): never {
  throw new FuturelockError('ERR_FUTURELOCK_INVALID_ARGUMENT', `track: ${problem}.`);
}
