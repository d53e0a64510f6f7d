import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { lint, programs } from './support.js';

const PRELUDE = `import { Mutex, scope, sleep, spawn, toPromise, wait, withGuard } from 'futurelock';
import { readFile } from 'node:fs/promises';
import { Effect } from 'effect';
import pg from 'pg';
const lock = new Mutex(), pool = new pg.Pool();
async function load() {}
function* save() { yield* sleep(1); }`;

describe('scopes', () => {
  programs(PRELUDE, {
    'a scope is a future, and so are the generators in it': `
      function* main() {
        scope(function* () {}); // <- no-unpolled-future
        yield* scope(function* (s) {
          s.spawn(save());
          s.defer(() => save());
          s.spawn(function* () {
            yield sleep(1); // <- no-unpolled-future
          });
          yield save(); // <- no-unpolled-future
        });
      }`,
    'a deferred release is a release': `
      export const work = () => scope(function* (s) {
        const guard = yield* lock.lock();
        s.defer(() => guard.release());
        yield* wait(load());
      });`,
    "a scope's body runs while its opener holds": `
      function* main() {
        using guard = yield* lock.lock();
        yield* scope(function* () {
          using again = yield* lock.lock(); // <- no-self-deadlock
        });
      }`,
    'withGuard holds for as long as its action runs': `
      await withGuard(lock.lock(), async () => {
        await toPromise(save());
        await withGuard(lock.lock(), load); // <- no-self-deadlock
      });
      await withGuard(lock.lock(), async () => void withGuard(lock.lock(), load));
      await withGuard(lock.lock(), load);`,
  });

  test("the manual's transaction is clean", () => {
    const example = readFileSync(new URL('../executor/fixtures/transaction.js', import.meta.url), 'utf8');
    expect(lint(`${example}import pg from 'pg'; await run(() => transaction(new pg.Pool(), work));`)).toEqual([]);
  });
});

describe('no-wait-in-finally', () => {
  programs(PRELUDE, {
    'a wait, unless the generator is deferred or is no future': `
      function* main(s, others) {
        try { yield* save(); } finally {
          yield* wait(load()); // <- no-wait-in-finally
          spawn(function* () { yield* save(); });
        }
        s.defer(function* () { try { yield* save(); } finally { yield* save(); } });
        s.defer(named);
      }
      function* named() { try { yield* save(); } finally { yield* save(); } }
      function* numbers() { try { yield 1; } finally { yield* [2, 3]; } }`,
  });
});

describe('no-yield-star-promise', () => {
  programs(PRELUDE, {
    promises: `
      function* main(other) {
        yield* load(); // <- no-yield-star-promise
        const later = new Promise(other);
        yield* later; // <- no-yield-star-promise
        yield* later.catch(other); // <- no-yield-star-promise
        yield* Promise.all([]); // <- no-yield-star-promise
        yield* readFile('a'); // <- no-yield-star-promise
        yield* spawn(save).promise; // <- no-yield-star-promise
        yield* withGuard(lock.lock(), load); // <- no-yield-star-promise
        yield* pool.query('SELECT 1'); // <- no-yield-star-promise
        const response = yield* wait(fetch('a'));
        yield* response.json(); // <- no-yield-star-promise
        const client = yield* wait(pool.connect());
        yield* client.query('SELECT 1'); // <- no-yield-star-promise
      }`,
    'futures, and what may be one': `
      function* main(other) {
        yield* wait(load());
        yield* spawn(save);
        yield* other();
        yield* Effect.catch(other);
        yield* (yield* wait(load())).save();
        yield* either(load());
      }
      function* either(work) { return work.then ? yield* wait(work) : yield* work; }`,
  });

  test('reads a declared type, and offers wait()', () => {
    const code = `${PRELUDE} function get(): Promise<void> { return other(); } function* main() { yield* get(); }`;
    const [{ suggestions }] = lint(code, { filename: 'app.ts' });
    expect(suggestions[0].fix.text).toBe('wait(get())');
  });
});
