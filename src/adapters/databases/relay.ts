/** Carries a value from one intercepted method to another, which the library calls before the first returns. */
export class Relay<T> {
  #value: T | undefined;

  /** Offers `value` for as long as `fn` runs. `untaken` is told if nothing took it. */
  offer<R>(value: T, fn: () => R, untaken?: (value: T) => void): R {
    const outer = this.#value;
    this.#value = value;
    try {
      return fn();
    } finally {
      if (this.#value === value) untaken?.(value);
      this.#value = outer;
    }
  }

  take(): T | undefined {
    const value = this.#value;
    this.#value = undefined;
    return value;
  }
}
