import { types } from 'node:util';
import { type ExpectedHang, provoke } from '../assertions.js';
import type { TestOptions } from '../options.js';
import type { Body } from '../trial.js';

/** `assertDeadlock` as a matcher of vitest or Jest. */
export async function toDeadlock(
  this: { isNot?: boolean },
  received: unknown,
  expected?: ExpectedHang,
  options?: TestOptions,
): Promise<{ pass: boolean; message(): string }> {
  const body = (types.isPromise(received) ? () => received : received) as Body;
  const { matched, complaint } = await provoke('toDeadlock()', body, expected, options, !this.isNot);
  return { pass: matched !== undefined, message: () => complaint };
}
