import { Linter as Linter9 } from 'eslint-9';
import * as ours from 'futurelock';
import futurelock from 'futurelock/eslint';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { describe, expect, test } from 'vitest';
import { API, FUTURE_METHODS, OUR_RESOURCES } from '../../dist/eslint/known/api.js';
import { lint, programs } from './support.js';

const reentry = (lock: string) => `${lock}.runExclusive(() => ${lock}.runExclusive(work));`;
const FLAGGED = `${reentry('lock')} // <- no-self-deadlock`;

describe('CommonJS', () => {
  programs(
    '',
    {
      'destructured under another name': `const { Mutex: Lock } = require('async-mutex'), lock = new Lock(); ${FLAGGED}`,
      'in place': `const lock = new (require('async-mutex').Mutex)(); ${FLAGGED}`,
      'imported late': `(async () => { const lock = new (await import('async-mutex')).Mutex(); ${FLAGGED}\n})();`,
      'compiled by TypeScript': `
        const p_limit_1 = __importDefault(require('p-limit'));
        const limit = (0, p_limit_1.default)(1);
        limit(() => limit(work)); // <- no-self-deadlock`,
      'kept in an object': `
        const { Mutex } = require('async-mutex');
        module.exports = {
          lock: new Mutex(),
          save() { ${reentry('this.lock')} }, // <- no-self-deadlock
        };`,
      'made on first use': `
        const { Mutex } = require('async-mutex');
        let lock = null;
        function save() { lock ??= new Mutex(); ${FLAGGED}\n}`,
      'one for each key': `
        const { Mutex } = require('async-mutex');
        function save(id) {
          let lock = locks.get(id);
          if (!lock) locks.set(id, (lock = new Mutex()));
          ${FLAGGED}
        }`,
      'names alone mean nothing': `
        require('async-mutex');
        const { Mutex } = require('./reentrant.js'), lock = new Mutex();
        ${reentry('lock')}
        function save(mutex) { ${reentry('mutex')} }`,
    },
    { filename: 'app.cjs' },
  );
});

describe('TypeScript', () => {
  programs(
    `import type { Pool, PoolClient } from 'pg';
    import { type Sender, type Future, pin, select, sleep, timeout } from 'futurelock';
    import locks = require('async-mutex');`,
    {
      'a typed parameter': `function save(lock: locks.Mutex) { ${FLAGGED}\n}`,
      'a typed result': `
        function lockFor(id: string): locks.Mutex { return all.get(id)!; }
        function save(id: string) { const lock = lockFor(id); ${FLAGGED}\n}`,
      'an injected pool': `
        class Users {
          constructor(private readonly pool: Pool) {}
          async count() {
            const client: PoolClient = (await this.pool!.connect()) as PoolClient; // <- release-on-all-paths
            const result = await client.query<{ n: number }>('SELECT 1');
            client.release();
          }
        }`,
      'a declared field': `
        abstract class Users {
          declare protected pool: Pool | undefined;
          abstract name(): string;
          probe(): unknown;
          probe() { return Promise.race([this.pool?.connect(), later()]); } // <- no-abandoned-acquire
        }`,
      futures: `
        function* main(out: Sender<number>): Future<void> {
          const first = pin<void>(work()) satisfies Disposable;
          const winner = yield* select({ first, timer: sleep(1) } as const);
          if (winner!.key === 'timer') yield* timeout(1, out.send(1)); // <- poll-them-all, no-cancel-unsafe-send
        }`,
    },
    { filename: 'app.ts' },
  );
});

describe('ESLint 9', () => {
  const linter = new Linter9();
  const cases = {
    'gives the same reports': `
      const { Mutex } = require('async-mutex'), { pin, select, sleep } = require('futurelock');
      const lock = new Mutex();
      ${FLAGGED}
      function* main() {
        const first = pin(work());
        try {
          if ((yield* select({ first, timer: sleep(1) })).key === 'timer') yield* work(); // <- poll-them-all
        } finally { first.drop(); }
        yield* work();
      }`,
  };
  for (const filename of ['app.cjs', 'app.ts']) describe(filename, () => programs('', cases, { filename, linter }));
});

describe('code that could send an analysis round in circles', () => {
  const fanOut = Array.from({ length: 30 }, (_, n) => `const f${n} = () => (a ? f${n + 1}() : b ? f${n + 1}() : 0);`);
  programs(
    `import { Mutex, withTimeout } from 'async-mutex';
    import { join, pin, select, timeout } from 'futurelock';
    const lock = new Mutex();`,
    {
      'values made from themselves': `
        const a = b, b = a, view = withTimeout(view);
        await view.acquire(), a();
        lock.runExclusive(async () => {
          let all;
          all = Promise.all([all, work()]);
          await all;
        });
        function* main() {
          const first = pin(first), arms = { again: select(arms) };
          yield* select(arms);
        }`,
      'classes that contain or extend themselves': `
        class A extends B { next = new A(); run() { return this.next.next.missing(); } }
        class B extends A { static self = B.self; get again() { return this.again; } static { this.self(); } }`,
      'calls with no arguments': `function* main() { yield* pin(); yield* select(); yield* timeout(); yield* join(); }`,
      'helpers that fan out': fanOut.join('\n'),
    },
    { filename: 'app.ts' },
  );
});

describe('settings.futurelock.modules', () => {
  const config = { settings: { futurelock: { modules: ['./lib/futures/index.ts', '@acme/futures'] } } };
  const count = (specifier: string) =>
    lint(`import { sleep } from '${specifier}'; sleep(1);`, { filename: 'lib/app/main.js', config }).length;

  test('names files and packages that re-export the API', () => {
    expect(['../futures/index.js', '../futures', '@acme/futures', 'futurelock'].map(count)).toEqual([1, 1, 1, 1]);
    expect(['./lib/futures/index.ts', './futures', '@acme/other'].map(count)).toEqual([0, 0, 0]);
  });

  test.each([[{ modules: 'one' }], [{ module: [] }], [['one']], [null]])('%j is refused', (futurelock) => {
    expect(() => lint('', { config: { settings: { futurelock } } })).toThrow(/must look like \{ modules: \[/);
  });
});

test('require and import give one plugin, which its config registers', () => {
  expect(createRequire(import.meta.url)('futurelock/eslint')).toBe(futurelock);
  expect(futurelock.configs.recommended.plugins.futurelock).toBe(futurelock);
});

test.each(Object.keys(futurelock.rules))('the page of %s has a wrong and a right example', (name) => {
  const page = readFileSync(new URL(`../../docs/rules/${name}.md`, import.meta.url), 'utf8');
  const config = { rules: { [`futurelock/${name}`]: 'error' } };
  const rulesBrokenBy = (fence: string) =>
    lint(page.split(fence)[1].split('```')[0], { config }).map(({ ruleId }) => ruleId);
  expect(rulesBrokenBy('lint-wrong')).toEqual([`futurelock/${name}`]);
  expect(rulesBrokenBy('lint-right')).toEqual([]);
});

describe('the table of our API', () => {
  const declarations = readFileSync(new URL('../../dist/index.d.ts', import.meta.url), 'utf8');
  const TYPES = declarations.match(/\b[A-Z]\w+/g).filter((name) => !(name in ours));

  test('names only exports', () => {
    const names = [...Object.values(API).flat(), ...OUR_RESOURCES.flatMap((type) => type.exports)];
    expect(names.filter((name) => !TYPES.includes(name) && !(name in ours))).toEqual([]);
  });

  const listed = Object.entries(FUTURE_METHODS).filter(([owner]) => !TYPES.includes(owner));
  test.each(listed)('the methods of %s give futures', (owner, methods) => {
    const [name, end] = owner.split('.');
    const given = {
      channel: [1],
      interval: [1],
      Semaphore: [1],
      buffered: [[], 1],
      fromAsyncIterable: [(async function* () {})()],
    };
    const made = /^[A-Z]/.test(name) ? new ours[name](...(given[name] ?? [])) : ours[name](...(given[name] ?? []));
    for (const method of methods) {
      const future = (end ? made[end] : made)[method](...(method === 'waitFor' ? [() => true] : []));
      expect(future[Symbol.iterator]).toBeTypeOf('function');
    }
  });
});
