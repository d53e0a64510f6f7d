/** The installed copies of each lock library, by their names in package.json. */
export const COPIES = {
  'p-queue': ['p-queue-10', 'p-queue', 'p-queue-8', 'p-queue-7', 'p-queue-6'],
  'p-limit': ['p-limit', 'p-limit-6', 'p-limit-5', 'p-limit-4', 'p-limit-3', 'p-limit-2'],
  'async-mutex': ['async-mutex', 'async-mutex-0.4', 'async-mutex-0.3', 'async-mutex-0.2'],
  'async-lock': ['async-lock', 'async-lock-1.2'],
  'async-sema': ['async-sema', 'async-sema-3.0'],
  fastq: ['fastq', 'fastq-1.13'],
  'generic-pool': ['generic-pool', 'generic-pool-3.4'],
  tarn: ['tarn', 'tarn-3.0'],
};

/** A default export, however the module was compiled. */
export function defaultOf(exports) {
  return exports.default?.default ?? exports.default ?? exports;
}
