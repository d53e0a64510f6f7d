/** For a file that may be missing or forbidden, as in /proc, where descriptors close and processes end while we read. */
export function unlessGone<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
