// A loader caches each load's promise, and two modules need each other.
// expect: deadlock
// confidence: confirmed
// trace: all
import { setTimeout as sleep } from 'node:timers/promises';

const imports = { a: ['b'], b: ['a'] };
const loading = new Map();

function load(name) {
  if (!loading.has(name)) loading.set(name, evaluate(name)); // <- holder
  return loading.get(name);
}

async function evaluate(name) {
  await sleep(5);
  await Promise.all(imports[name].map(load)); // <- holder, waiter
}

await load('a'); // <- waiter
console.log('done');
