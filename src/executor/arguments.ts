import { FuturelockError } from '../core/errors.js';
import { BUILT_IN } from './records.js';

/** `mutex "settings"`, or `an unnamed mutex`. */
export function labelOf(kind: string, name: string | undefined): string {
  return name === undefined ? `an unnamed ${kind}` : `${kind} ${JSON.stringify(name)}`;
}

/** Says what a wrong argument is, without quoting what may be a payload. */
export function describeValue(value: unknown): string {
  if (value === undefined || value === null || typeof value === 'number' || typeof value === 'boolean') {
    return String(value);
  }
  const tag = Object.prototype.toString.call(value).slice('[object '.length, -1);
  const noun = tag.replace(/(?<=[a-z])(?=[A-Z])/g, ' ').toLowerCase();
  return `${/^[aeio]/.test(noun) ? 'an' : 'a'} ${noun}`;
}

export function invalidArgument(subject: string, expected: string, value: unknown): FuturelockError {
  return new FuturelockError(
    'ERR_FUTURELOCK_INVALID_ARGUMENT',
    `${subject} must be ${expected}, but got ${describeValue(value)}.`,
  );
}

export function checkCount(subject: string, value: number, least: number): number {
  if (Number.isSafeInteger(value) && value >= least) return value;
  throw invalidArgument(subject, `a whole number, ${least} or more`, value);
}

export function checkDuration(subject: string, ms: number): number {
  if (Number.isFinite(ms) && ms >= 0) return ms;
  throw invalidArgument(subject, 'a finite number of milliseconds, 0 or more', ms);
}

export function checkFunction(subject: string, value: unknown): void {
  if (typeof value !== 'function') throw invalidArgument(subject, 'a function', value);
}

export function checkSignal(subject: string, signal: AbortSignal): void {
  if (typeof signal?.addEventListener !== 'function') throw invalidArgument(subject, 'an AbortSignal', signal);
}

/** Checks the options of `owner`, which may be `name` and `others`, and gives the name. */
export function nameFrom(
  owner: string,
  options: { name?: string } | undefined,
  ...others: string[]
): string | undefined {
  if (options === undefined) return undefined;
  if (typeof options !== 'object' || options === null) {
    throw invalidArgument(`The options of ${owner}`, "an object such as { name: 'jobs' }", options);
  }
  for (const key in options) {
    if (key === 'name' || others.includes(key)) continue;
    throw new FuturelockError(
      'ERR_FUTURELOCK_INVALID_ARGUMENT',
      `${owner} has no option ${JSON.stringify(key)}. It takes: ${['name', ...others].join(', ')}.`,
    );
  }
  const { name } = options;
  if (name !== undefined && typeof name !== 'string') throw invalidArgument(`The name for ${owner}`, 'a string', name);
  return name;
}

export function checkIterable(
  subject: string,
  value: Iterable<unknown>,
  expected = 'an array, or another iterable',
): void {
  if (typeof value !== 'object' || typeof value?.[Symbol.iterator] !== 'function' || BUILT_IN in value) {
    throw invalidArgument(subject, expected, value);
  }
}
