/** A guard that an async generator had at a `yield` goes back to it when it is resumed. */
import { patchMethod } from '../core/patch.js';
import type { Keeper } from './guard.js';
import { hooks } from './hooks.js';
import { recordOf, restamp } from './promise.js';
import { catchUp, running } from './running.js';
import { extend } from './scope.js';

const PROTOTYPE: object = Object.getPrototypeOf(async function* () {}).prototype;

export function watchGenerators(): void {
  for (const method of ['next', 'return', 'throw']) {
    patchMethod(
      PROTOTYPE,
      method,
      (original) =>
        function (value) {
          if (!hooks.on || typeof this !== 'object' || this === null) return original.call(this, value);
          // A generator is stamped with the record of its latest step.
          const parked = recordOf(this)?.detail?.keepers?.filter(isAtYield);
          const outer = parked && takeBack(parked);
          const promise = original.call(this, value) as Promise<unknown>;
          const step = recordOf(promise);
          if (parked) running.scope = outer;
          if (step === undefined) return promise;
          if (parked) for (const keeper of parked) keeper.custody.move(keeper, step);
          if (Object.isExtensible(this)) restamp(this, step);
          return promise;
        },
    );
  }
}

/** A consumer that asks again at once does so before the outcome is known. */
function isAtYield({ record, outcome }: Keeper): boolean {
  return record.settled && (outcome ?? 'yielded') === 'yielded';
}

/** Puts the guards in reach of the generator's code alone. Returns its caller's scope. */
function takeBack(parked: Keeper[]): typeof running.scope {
  catchUp();
  const outer = running.scope;
  for (const keeper of parked) {
    keeper.custody.retireAfter(keeper);
    running.scope = extend(running.scope, { keeper });
  }
  return outer;
}
