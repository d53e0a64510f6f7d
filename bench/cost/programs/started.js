/** Long enough for the watchdog's thread to have started too. */
const SETTLE_MS = 300;

export function started() {
  const readyMs = performance.now();
  setTimeout(() => {
    process.send({ readyMs, megabytes: process.memoryUsage.rss() / 2 ** 20 }, () => process.exit());
  }, SETTLE_MS);
}
