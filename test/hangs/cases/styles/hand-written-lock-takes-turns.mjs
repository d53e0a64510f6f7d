// A hand-written lock whose holder is slow, and passes the unlock to a timer.
// expect: clean
// trace: all
let last = Promise.resolve();

async function lock() {
  const previous = last;
  let unlock;
  last = new Promise((resolve) => (unlock = resolve));
  await previous;
  return unlock;
}

async function blink(ms) {
  setTimeout(await lock(), ms);
}

await blink(1400);
await blink(1);
console.log('done');
