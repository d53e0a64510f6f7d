import type { Call } from '../../record/index.js';

/** Carries a value from one intercepted method to another, which the library calls before the first returns. */
export class PassedDown<T> {
  #value: T | undefined;

  /** Offers `value` until `call` ends. `onUntaken` is told if nothing took it. */
  during(call: Call<unknown>, value: T, onUntaken?: (value: T) => void): void {
    const outer = this.#value;
    this.#value = value;
    call.onExit = () => {
      if (this.#value === value) onUntaken?.(value);
      this.#value = outer;
    };
  }

  take(): T | undefined {
    const value = this.#value;
    this.#value = undefined;
    return value;
  }
}
