// Requests wait for the refresh in flight, and the refresh is itself a request.
// expect: deadlock
// confidence: confirmed
// trace: all
import { setTimeout as sleep } from 'node:timers/promises';

let refreshing;

async function request(path) {
  await sleep(1);
  if (refreshing) await refreshing; // <- waiter
  return path;
}

function refresh() {
  refreshing ??= request('/token').finally(() => (refreshing = undefined)); // <- holder
  return refreshing;
}

await refresh(); // <- waiter
console.log('done');
