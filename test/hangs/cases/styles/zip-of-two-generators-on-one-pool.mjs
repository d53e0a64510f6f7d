// A zip advances two generators by hand. The first parks with the only reader, which the second needs.
// expect: futurelock|deadlock
// confidence: confirmed
import { createPool } from 'generic-pool';

const readers = createPool({ create: async () => ({}), destroy: async () => {} }, { max: 1 });

async function* lines(name) {
  const reader = await readers.acquire(); // <- holder, waiter
  try {
    yield `${name} 1`;
    yield `${name} 2`;
  } finally {
    await readers.release(reader);
  }
}

async function compare(left, right) {
  for (;;) {
    const a = await left.next();
    const b = await right.next();
    if (a.done || b.done) return;
  }
}

await compare(lines('a'), lines('b'));
console.log('done');
