import { describe, expect, test } from 'vitest';
import { lint, programs } from './support.js';

const IMPORTS = `import { buffered, collectThenTry, forEachThenTry, join, ordered, pin, run, select, sleep, spawn,
  TaskSet, timeout, tryJoin, unordered } from 'futurelock';`;

/** Each case is the body of a future. */
function futures(cases: Record<string, string>, prelude = '', options = {}) {
  const wrapped = Object.entries(cases).map(([name, body]) => [name, `function* main(jobs) { ${prelude}\n${body}\n}`]);
  programs(IMPORTS, Object.fromEntries(wrapped), options);
}

const TWO_PINS = 'const a = pin(work(1)), b = pin(work(2)); if (!jobs) return keep(a, b);';

describe('the examples of "Linting intra-task concurrency and FutureLock"', () => {
  futures(
    {
      'minimal test': `
        const winner = yield* select({ a, b });
        if (winner.key === 'b') yield* sleep(42); // <- poll-them-all`,
      'simple select': `
        const winner = yield* select({ a, b });
        if (winner.key === 'a') {
          yield* sleep(500); // <- poll-them-all
        } else {
          yield* a;
          yield* sleep(100);
        }`,
      'simple select, fixed': `
        switch ((yield* select({ a, b })).key) {
          case 'a':
            b.drop();
            yield* sleep(500);
            break;
          case 'b':
            yield* a;
            yield* sleep(100);
        }`,
      'RFD 609': `
        const { key } = yield* select({ a, timer: sleep(500) });
        if (key === 'timer') yield* work(3); // <- poll-them-all`,
      'a loop over two': `
        let aDone = false, bDone = false;
        for (;;) {
          const { key } = yield* select({ a: !aDone && a, b: bDone ? undefined : b });
          if (key === 'a') aDone = true;
          else {
            bDone = true;
            yield* sleep(1000); // <- poll-them-all
          }
          if (aDone && bDone) return;
        }`,
      'a loop over two, fixed': `
        let aDone = false;
        while (true) {
          const { key } = yield* select({ a: !aDone && a, b });
          if (key === 'a') aDone = true;
          else {
            yield* a;
            yield* sleep(1000);
            return;
          }
        }`,
      'one item of a stream': `
        const stream = unordered();
        stream.push(work(1));
        yield* stream.next();
        yield* sleep(100); // <- poll-them-all`,
      'one item of a stream, then a drop': `
        const stream = unordered(jobs);
        yield* stream.next();
        stream.drop();
        yield* sleep(100);`,
      'a draining loop': `
        const stream = unordered(jobs);
        while (!(yield* stream.next()).done) {
          yield* sleep(100); // <- poll-them-all
        }
        yield* sleep(100);`,
      'three flags and a break': `
        const c = pin(work(3));
        let aDone = false, bDone = false, cDone = false;
        while (true) {
          const { key } = yield* select({ a: !aDone && a, b: !bDone && b, c: !cDone && c });
          if (key === 'a') aDone = true;
          else if (key === 'b') bDone = true;
          else cDone = true;
          if (aDone && bDone && cDone) break;
        }
        yield* sleep(1000);`,
    },
    TWO_PINS,
  );
});

describe('paths', () => {
  futures(
    {
      'a pin that was never polled holds nothing': `yield* sleep(1); yield* a; yield* b; yield* sleep(1);`,
      'both losers are named': `
        yield* select({ a, b, timer: sleep(1) });
        yield* sleep(1); // <- poll-them-all, poll-them-all`,
      'finishing one neglects the other': `
        yield* select({ a, b });
        yield* a; // <- poll-them-all
        yield* b;`,
      'a disabled arm is not polled': `
        let isPaused = false;
        while (true) {
          const { key } = yield* select({ a: !isPaused && a, timer: sleep(1) }); // <- poll-them-all
          if (key === 'a') break;
          isPaused = true;
        }`,
      'a flag set for the wrong arm': `
        let aDone = false, bDone = false;
        do {
          const { key } = yield* select({ a: !aDone && a, b: !bDone && b });
          if (key === 'a') aDone = true;
          if (key === 'b') bDone = true;
        } while (!aDone);
        yield* sleep(1); // <- poll-them-all`,
      'the progress-report loop': `
        for (let done = false; !done; ) {
          const winner = yield* select({ a, tick: sleep(100) });
          done = winner.key === 'a';
          if (!done) yield* report(); // <- poll-them-all
        }
        yield* sleep(1);`,
      'a result that stands for a flag': `
        let result;
        while (result === undefined) {
          const winner = yield* select({ a, tick: sleep(100) });
          if ('a' === winner.key) result = winner.value;
        }
        yield* sleep(1);`,
      'flags in an object': `
        const done = { a: false, b: false };
        while (!done.a || !done.b) {
          const { key } = yield* select({ a: !done.a && a, b: !done.b && b });
          done[key] = true;
        }
        yield* sleep(1);`,
      'the state of a pin': `
        while (a.state !== 'finished' || b.state !== 'finished') {
          yield* select({ a: a.state !== 'finished' && a, b: b.state !== 'finished' && b });
        }
        yield* sleep(1);`,
      'a count of what is left': `
        let aDone = false, bDone = false;
        for (let left = 2; left > 0; left--) {
          const { key } = yield* select({ a: !aDone && a, b: !bDone && b });
          if (key === 'a') aDone = true;
          else bDone = true;
        }
        yield* sleep(1);`,
      'a count of attempts says nothing about the pin': `
        for (let attempt = 0; attempt < 3; attempt++) {
          const { key } = yield* select({ a, tick: sleep(1) });
          if (key === 'a') break;
        }
        yield* sleep(1); // <- poll-them-all`,
      'a set of pending keys': `
        const pending = new Set(['a', 'b']);
        while (pending.size > 0) {
          const { key } = yield* select({ a: pending.has('a') && a, b: pending.has('b') && b });
          pending.delete(key);
        }
        yield* sleep(1);`,
      'a predicate on the winner': `
        const winner = yield* select({ a, timer: sleep(1) });
        if (isTimer(winner)) a.drop();
        yield* sleep(1);`,
      'cases that share a body, and a default': `
        const { key } = yield* select({ a, timer: sleep(1), stop: stopped(), tick: sleep(2) });
        switch (key) {
          case 'timer':
          case 'stop':
            a.drop();
            yield* sleep(1);
            break;
          default:
            yield* sleep(1); // <- poll-them-all
            break;
          case 'a':
            yield* sleep(1);
        }`,
      'a drop in finally': `
        try {
          if ((yield* select({ a, timer: sleep(1) })).key === 'timer') throw new Error('late');
        } finally {
          a.drop();
        }
        yield* sleep(1);`,
      'a labelled break runs finally': `
        outer: for (const job of jobs) {
          try {
            while (true) if ((yield* select({ a, job })).key === 'job') break outer;
          } finally {
            a.drop();
          }
        }
        yield* sleep(1);`,
      'a drop in finally comes too late for the body': `
        try {
          yield* select({ a, timer: sleep(1) });
          yield* sleep(1); // <- poll-them-all
        } finally {
          a.drop();
        }`,
      'an error from another arm skips the drop': `
        try {
          yield* select({ a, other: work(3) });
          a.drop();
        } catch {
          yield* recover(); // <- poll-them-all
        }`,
      'an error can only come from the pin': `
        try {
          yield* select({ a, timer: sleep(1) });
          a.drop();
        } catch {
          yield* recover();
        }`,
      'a timeout borrows': `
        try {
          yield* timeout(10, a);
          yield* sleep(1);
        } catch (error) {
          if (error.code !== 'ERR_FUTURELOCK_TIMEOUT') return yield* recover();
          yield* sleep(1); // <- poll-them-all
        }`,
      'using drops at the end of its block': `
        {
          using c = pin(work(3));
          yield* select({ c, timer: sleep(1) });
          if (jobs) yield* sleep(1); // <- poll-them-all
        }
        yield* sleep(1);`,
      'using drops on continue': `
        for (const job of jobs) {
          using c = pin(job);
          if ((yield* select({ c, timer: sleep(1) })).key === 'timer') continue;
          yield* sleep(1);
        }`,
      'a pin left behind by the last iteration': `
        for (const job of jobs) {
          const c = pin(job);
          yield* select({ c, timer: sleep(1) }); // <- poll-them-all
        }`,
      'a variable that is pinned again': `
        let current = pin(work(3));
        while (true) {
          const { key } = yield* select({ current, tick: sleep(1) });
          if (key === 'current') {
            yield* sleep(1);
            current = pin(work(4));
          }
        }`,
      'a pin replaced before it has finished': `
        let current = pin(work(3));
        yield* select({ current, tick: sleep(1) });
        current = pin(work(4));
        yield* current; // <- poll-them-all`,
      'an alias': `
        const same = a;
        yield* select({ first: same, timer: sleep(1) });
        a[Symbol.dispose]();
        yield* sleep(1);`,
      'a join finishes all that it is given': `
        yield* select({ a, b });
        yield* join([a, b]);
        yield* sleep(1);`,
      'a join that leaves one out': `
        yield* select({ a, b });
        yield* join([a, sleep(1)]); // <- poll-them-all`,
      'a join that loses a select': `
        const { key } = yield* select({ both: join([a, b]), timer: sleep(1) });
        if (key === 'both') return yield* sleep(1);
        a.drop();
        yield* sleep(1); // <- poll-them-all`,
      'a tryJoin that fails': `
        try {
          yield* tryJoin([a, work(3)]);
        } catch {
          yield* recover(); // <- poll-them-all
        }`,
      'spawning takes the pin over': `yield* select({ a, timer: sleep(1) }); spawn(a); yield* sleep(1);`,
      'unknown code may drop it': `yield* select({ a, timer: sleep(1) }); cleanUp(a); yield* sleep(1);`,
      'so may a closure': `
        const stop = () => a.drop();
        onStop(stop);
        yield* select({ a, timer: sleep(1) });
        yield* sleep(1);`,
      'a later escape excuses nothing': `
        yield* select({ a, timer: sleep(1) });
        yield* sleep(1); // <- poll-them-all
        cleanUp(a);`,
    },
    TWO_PINS,
  );
});

describe('streams and tasks', () => {
  futures({
    'a drained stream': `
      const stream = ordered(jobs);
      for (let item = yield* stream.next(); !item.done; item = yield* stream.next()) print(item.value);
      yield* sleep(1);`,
    'a break leaves the rest': `
      const stream = buffered(jobs, 4);
      while (true) {
        const { done, value } = yield* stream.next();
        if (done || value > 3) break;
      }
      yield* sleep(1); // <- poll-them-all`,
    'drained by size': `const s = unordered(jobs); while (s.size > 0) yield* s.next(); yield* sleep(1);`,
    'drained by count': `const s = unordered(jobs); for (const job of jobs) yield* s.next(); yield* sleep(1);`,
    collected: `const s = unordered(jobs); yield* s.next(); yield* collectThenTry(s); yield* sleep(1);`,
    'one at a time': `const s = buffered(jobs, 1); yield* s.next(); yield* sleep(1);`,
    'a stream in a select': `
      const stream = unordered(jobs);
      while (true) {
        const winner = yield* select({ item: stream.next(), tick: sleep(1) });
        if (winner.key === 'item' && winner.value.done) break;
        if (winner.key === 'tick') yield* report(); // <- poll-them-all
      }
      yield* sleep(1);`,
    'a callback that waits': `
      yield* forEachThenTry(unordered(jobs), function* (item) { yield* save(item); }); // <- poll-them-all
      yield* forEachThenTry(unordered(jobs), function* (item) { print(item); });`,
    'for await': `
      return async () => {
        for await (const item of unordered(jobs)) await save(item); // <- poll-them-all
        await save();
      };`,
    'a task handle': `const task = spawn(work()); yield* select({ task, timer: sleep(1) }); yield* sleep(1);`,
    'a pinned task handle': `const task = pin(spawn(work())); yield* select({ task, timer: sleep(1) }); yield* sleep(1);`,
    'a stream of task handles': `const s = unordered(jobs.map((job) => spawn(job))); yield* s.next(); yield* sleep(1);`,
    'a task set': `const set = new TaskSet(); set.spawn(work()); while (!(yield* set.next()).done) yield* sleep(1);`,
  });
});

describe('helpers', () => {
  programs(
    `${IMPORTS}
    function* finish(future) { yield* future; }
    function cancel(future) { future.drop(); }
    function* isInTime(future) { return (yield* select({ future, timer: sleep(1) })).key === 'future'; }
    function* pure() { return 1; }
    function start() { return pin(work()); }`,
    {
      'that finish or drop it': `
        function* main() {
          const a = start(), b = start();
          yield* isInTime(a);
          yield* finish(a);
          yield* isInTime(b);
          cancel(b);
          yield* sleep(1);
        }`,
      'whose result tells whether it finished': `
        function* main() {
          const a = start();
          if (yield* isInTime(a)) yield* sleep(1);
          else yield* sleep(2); // <- poll-them-all
        }`,
      'that never wait': `function* main() { const a = start(); yield* isInTime(a); yield* pure(); yield* a; }`,
      'that wait before they poll it': `
        function* later(future) {
          yield* sleep(1); // <- poll-them-all
          yield* future;
        }
        function* main() { const a = start(); yield* isInTime(a); yield* later(a); }`,
      'that return with their own pin unfinished': `
        function* attempt() { yield* select({ a: pin(work()), timer: sleep(1) }); }
        function* main() {
          yield* attempt();
          yield* sleep(1); // <- poll-them-all
        }`,
      'that return a started pin': `
        function* begin() { const a = start(); yield* isInTime(a); return a; }
        function* main() { const a = yield* begin(); yield* a; yield* sleep(1); }`,
      'that close over it': `
        function* main() {
          const a = start();
          function* settle() { yield* a; }
          yield* isInTime(a);
          yield* sleep(1); // <- poll-them-all
          yield* settle();
          yield* sleep(1);
        }`,
      'that run in another task': `function* main() { const a = start(); yield* isInTime(a); spawn(finish(a)); yield* sleep(1); }`,
      'that recurse': `
        function* retry(a) { if (!(yield* isInTime(a))) yield* retry(a); }
        function* main() { yield* retry(start()); yield* sleep(1); }`,
      'that are methods': `
        class Job {
          *#race(future) { yield* select({ future, timer: sleep(1) }); }
          *run() {
            yield* this.#race(pin(work()));
            yield* sleep(1); // <- poll-them-all
          }
        }`,
    },
  );
});

const DEADLINE = `${IMPORTS}
run(function* () {
  const deadline = pin(sleep(100));
  while ((yield* select({ deadline, job: nextJob() })).key === 'job') yield* work();
});`;

test('the message names the future and its line, and the remedies', () => {
  expect(lint(DEADLINE)).toMatchObject([
    { severity: 2, message: expect.stringMatching(/`deadline` \(pinned on line 4\).*Drop it.*spawn it/) },
  ]);
});

test('ignoreTimers lets a pinned sleep go unpolled', () => {
  const config = { rules: { 'futurelock/poll-them-all': ['error', { ignoreTimers: true }] } };
  expect(lint(DEADLINE, { config })).toEqual([]);
});

test('twenty pins in a loop, of which the exit forgets one', () => {
  const names = Array.from({ length: 20 }, (_, index) => `f${index}`);
  const each = (write, separator = '\n') => names.map(write).join(separator);
  const messages = lint(`${IMPORTS}
    function* main() {
      ${each((name) => `const ${name} = pin(work()); let ${name}Done = false;`)}
      while (true) {
        const { key } = yield* select({ ${each((name) => `${name}: !${name}Done && ${name}`, ',')} });
        ${each((name) => `if (key === '${name}') ${name}Done = true;`)}
        if (${each((name) => (name === 'f13' ? 'true' : `${name}Done`), '&&')}) break;
      }
      yield* sleep(1);
    }`);
  expect(messages).toMatchObject([{ message: expect.stringContaining('`f13`') }]);
});
