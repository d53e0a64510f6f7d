// Measures one workload of one contender, and prints the result. Usage: sample.js CONTENDER WORKLOAD COUNT
import { performance } from 'node:perf_hooks';
import { cpuMs, liveBytes, median } from '../support/measure.js';

const REPEATS = 3;
/** How many tasks contend for the mutex, and how many children each scope has. */
const GROUP_SIZES = { mutex: 100, scopes: 10 };
const WAITERS = 100_000;
const CANCELLED = 500;

const [contender, workload] = process.argv.slice(2);
const count = Number(process.argv[4]);
const work = (await import(`./contenders/${contender}.js`))[workload];

/** Nanoseconds of CPU for each of `count` operations, after one run to warm up. */
async function timeEach(action) {
  const times = [];
  for (let run = 0; run <= REPEATS; run++) times.push(await cpuMs(action));
  return (median(times.slice(1)) * 1e6) / count;
}

async function park() {
  const ns = await timeEach(() => work(count, () => {}));
  const before = liveBytes();
  let bytes;
  await work(count, () => (bytes = (liveBytes() - before) / count));
  return { ns, bytes };
}

/** By the wall clock, since each batch is too short for the CPU clock. */
async function cancelInQueue() {
  const times = [];
  for (let run = 0; run < 7; run++) {
    await work({ total: WAITERS, length: count, count: CANCELLED }, (cancel) => {
      const start = performance.now();
      cancel();
      times.push(performance.now() - start);
    });
  }
  return { ns: (median(times) * 1e6) / CANCELLED };
}

const special = { park, cancelInQueue }[workload];
console.log(
  JSON.stringify(special ? await special() : { ns: await timeEach(() => work(count, GROUP_SIZES[workload])) }),
);
