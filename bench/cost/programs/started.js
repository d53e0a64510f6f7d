/** Long enough for the watchdog's thread to have started too, on a busy machine. */
const SETTLE_MS = 1500;

export function started() {
  const [nanoseconds] = process
    .getBuiltinModule('node:fs')
    .readFileSync('/proc/thread-self/schedstat', 'utf8')
    .split(' ');
  setTimeout(() => {
    const { user, system } = process.cpuUsage();
    const megabytes = process.memoryUsage.rss() / 2 ** 20;
    process.send({ readyMs: nanoseconds / 1e6, allMs: (user + system) / 1000, megabytes }, () => process.exit());
  }, SETTLE_MS);
}
