/** Says on standard error what a slow command is doing. */
export class Progress {
  /** Only a terminal is shown the steps. */
  readonly isLive = Boolean(process.stderr.isTTY);
  #isShowing = false;

  /** Replaces the step that was shown before. */
  show(step: string): void {
    if (!this.isLive) return;
    this.clear();
    process.stderr.write(`${step}…`.slice(0, (process.stderr.columns || 80) - 1));
    this.#isShowing = true;
  }

  /** A line that stays, on a terminal or not. */
  tell(message: string): void {
    this.clear();
    process.stderr.write(`futurelock: ${message}\n`);
  }

  clear(): void {
    if (this.#isShowing) process.stderr.write('\r\x1b[K');
    this.#isShowing = false;
  }
}
