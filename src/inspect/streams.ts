import { classNameOf, itemsOf, peekNumber, peekObject, view } from './peek.js';

/** A Node stream that has data in its buffer, and is not flowing. */
export function hasUnreadData(stream: object): boolean {
  const state = peekObject(stream, '_readableState');
  // The getter of this class is Node's own.
  return (
    classNameOf(state) === 'ReadableState' &&
    Boolean(peekNumber(state, 'length')) &&
    !view().callGetter(state!, 'flowing')
  );
}

export function isPiped(stream: object): boolean {
  return itemsOf(peekObject(stream, '_readableState', 'pipes')).length > 0;
}
