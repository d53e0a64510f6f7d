// Neither the loser of a race nor an await that nobody can end ever settles, and the heap is small.
for (let round = 1; round <= 50_000; round++) {
  let timer;
  await Promise.race([null, new Promise((_, reject) => (timer = setTimeout(reject, 10_000)))]);
  clearTimeout(timer);
  void (async () => await new Promise(() => {}))();
  if (round % 1000 === 0) await new Promise((resolve) => setImmediate(resolve));
}
console.log('done');
