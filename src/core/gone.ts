/** For /proc, where descriptors close, and threads and processes end, while we read. */
export function unlessGone<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
