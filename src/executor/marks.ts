// Registered symbols, so that two copies of the package agree on them.

/** Marks the executor's own futures. */
export const BUILT_IN: unique symbol = Symbol.for('futurelock.future');

/** Marks a guard or a permit. */
export const GUARD: unique symbol = Symbol.for('futurelock.guard');
