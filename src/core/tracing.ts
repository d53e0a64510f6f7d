/** What the recording side needs to know of the settings. The watchdog writes it. */
export const tracing = {
  /** `trace: all`: record every call site, bare promises and bare streams. */
  all: false,
  /** Under `trace: all` or `dump --trace`: record the line of every await, promise, timer and socket. The recorder writes it. */
  lines: false,
  /** `trace: light`: no promise hooks, and no built-in of the language is patched. */
  light: false,
  /** The setting of that name. */
  askDatabase: false,
  /** The watchdog was asked for and is disabled, so nothing is to be patched. */
  isDisabled: false,
};
