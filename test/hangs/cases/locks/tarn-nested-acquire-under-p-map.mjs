// p-map runs as many reports as the pool has sandboxes, and each report borrows a second one for its chart.
// Nothing moves until tarn's default 30 s acquire timeout crashes the program.
// expect: deadlock
// confidence: confirmed
import { setTimeout as sleep } from 'node:timers/promises';
import pMap from 'p-map';
import { Pool } from 'tarn';

const sandboxes = new Pool({
  create: async () => ({ run: (script) => sleep(15, `<${script}>`) }),
  destroy: () => {},
  min: 0,
  max: 3,
});

async function drawChart(region) {
  const sandbox = await sandboxes.acquire().promise; // <- waiter
  try {
    return await sandbox.run(`chart ${region}`);
  } finally {
    sandboxes.release(sandbox);
  }
}

async function buildReport(region) {
  const sandbox = await sandboxes.acquire().promise; // <- holder
  try {
    const table = await sandbox.run(`table ${region}`);
    return table + (await drawChart(region));
  } finally {
    sandboxes.release(sandbox);
  }
}

console.log(await pMap(['east', 'west', 'north', 'south'], buildReport, { concurrency: 3 }));
await sandboxes.destroy();
console.log('done');
