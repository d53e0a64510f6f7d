/**
 * The first of `errors`, with the others in its `suppressed` array. A value that cannot carry them, such as a string or
 * a frozen error, becomes the first of an `AggregateError`.
 */
export function withSuppressed(errors: unknown[]): unknown {
  const [first, ...later] = new Set(errors);
  if (later.length === 0) return first;
  if (typeof first === 'object' && first !== null) {
    const earlier: unknown = Object.getOwnPropertyDescriptor(first, 'suppressed')?.value;
    const isFree = Array.isArray(earlier) || !('suppressed' in first);
    const value = isFree && [...new Set([...((earlier as unknown[] | undefined) ?? []), ...later])];
    const descriptor = { value, enumerable: true, writable: true, configurable: true };
    if (isFree && Reflect.defineProperty(first, 'suppressed', descriptor)) return first;
  }
  return new AggregateError([first, ...later], `${later.length + 1} futures failed.`, { cause: first });
}
