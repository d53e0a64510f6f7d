/** What `futurelock run COMMAND` puts in NODE_OPTIONS. Any Node may load it, however old, and must start all the same. */
try {
  // A thread costs as much to watch as a process, tools start many, and the wrapper reads them all from outside.
  if (require('worker_threads').isMainThread || process.env.FUTURELOCK_TRACE === 'all')
    require('./runtime.cjs')('wrapped.js');
} catch {
  // It is read from outside too.
}
