import { types } from 'node:util';
import { patchMethod } from '../core/patch.js';
import type { Kind, PromiseRecord } from './promise.js';

/** The combinator call in progress. The hooks fill in its result, and add each subscription as an input. */
export const combining = { kind: undefined as Kind | undefined, result: undefined as PromiseRecord | undefined };

const KINDS = { all: 'all', allSettled: 'allSettled', race: 'any', any: 'any' } as const;

export function watchCombinators(): void {
  for (const [method, kind] of Object.entries(KINDS)) {
    patchMethod(
      Promise,
      method,
      (original) =>
        function (inputs: unknown) {
          const { kind: outerKind, result: outerResult } = combining;
          // A generator runs code between inputs, whose own `then`s would pass for inputs. With `any`, that is harmless.
          combining.kind = runsNoCode(inputs) ? kind : 'any';
          combining.result = undefined;
          try {
            return original.call(this, inputs);
          } finally {
            combining.kind = outerKind;
            combining.result = outerResult;
          }
        },
    );
  }
}

function runsNoCode(inputs: unknown): boolean {
  return Array.isArray(inputs) || types.isSet(inputs) || types.isMapIterator(inputs) || types.isSetIterator(inputs);
}
