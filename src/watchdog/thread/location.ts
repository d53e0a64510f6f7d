/** The file that the watchdog's thread starts from. In an app's bundle there is none. */
export const THREAD_FILE = import.meta.url?.endsWith('/watchdog/thread/location.js')
  ? new URL('./start.cjs', import.meta.url)
  : undefined;
