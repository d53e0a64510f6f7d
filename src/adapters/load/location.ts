/** The hooks for Node's loader thread. In an app's bundle there is no such file. */
export const LOADER_THREAD_FILE = import.meta.url?.endsWith('/adapters/load/location.js')
  ? new URL('./loader-thread.js', import.meta.url)
  : undefined;
