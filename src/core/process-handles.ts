/** What Node itself lists of this thread. */

/** The sockets, servers, children, ports and watchers that are open and have not been unref'd. */
export function listedHandles(): object[] {
  return (process as { _getActiveHandles?(): object[] })._getActiveHandles?.().filter(Boolean) ?? [];
}

export function signalListeners(): object[] {
  const signals = process.eventNames().filter((name) => typeof name === 'string' && /^SIG[A-Z0-9]+$/.test(name));
  return signals.flatMap((signal) => process.listeners(signal as NodeJS.Signals));
}
