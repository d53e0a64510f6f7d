const items = { create: async () => ({}), destroy: async () => {} };

function guarded(acquire, job, release) {
  return async () => {
    const guard = await acquire();
    await job();
    release(guard);
  };
}

/** Each makes one contended instance, and returns a function that runs `job` under it. */
export const WORKLOADS = {
  'p-queue'({ default: PQueue }, job) {
    const queue = new PQueue({ concurrency: 2 });
    return () => queue.add(job);
  },
  'p-limit'({ default: pLimit }, job) {
    const limit = pLimit(2);
    return () => limit(job);
  },
  'async-mutex'({ Mutex }, job) {
    const mutex = new Mutex();
    return guarded(
      () => mutex.acquire(),
      job,
      (release) => release(),
    );
  },
  'async-lock'({ default: AsyncLock }, job) {
    const lock = new AsyncLock();
    return (i) => lock.acquire(`user:${i}`, job);
  },
  'async-sema'({ Sema }, job) {
    const sema = new Sema(2);
    return guarded(
      () => sema.acquire(),
      job,
      () => sema.release(),
    );
  },
  fastq({ promise }, job) {
    return promise(job, 2).push;
  },
  'generic-pool'({ createPool }, job) {
    const pool = createPool(items, { max: 2 });
    return guarded(
      () => pool.acquire(),
      job,
      (item) => pool.release(item),
    );
  },
  tarn({ Pool }, job) {
    const pool = new Pool({ ...items, min: 0, max: 2 });
    return guarded(
      () => pool.acquire().promise,
      job,
      (item) => pool.release(item),
    );
  },
};
