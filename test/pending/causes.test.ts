// A wait is followed to the last fact that can be seen, through libraries, streams and threads.
import { mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { scratchFolder } from '../support/app.js';
import { COMMAND, runCommand, SLOW_START, withProgram } from '../support/program.js';

const folder = scratchFolder('causes');
const resolve = createRequire(import.meta.url).resolve;

function file(name, ...lines) {
  const path = join(folder, name);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, lines.join('\n'));
  return path;
}

const noticeIn = ({ log }) => log.find(({ event }) => event === 'pending')?.pending;
const blockedIn = ({ log }) => log.find(({ finding }) => finding?.kind === 'blocked-loop')?.finding;
const untilRunSays = (script, find) =>
  withProgram(COMMAND, { args: ['run', script], register: false, env: SLOW_START }, (program) => program.until(find));
const atExit = async (script) => noticeIn(await runCommand(['run', script], { env: SLOW_START }));
const dumped = (script, isSign) =>
  withProgram(script, { env: SLOW_START }, async (program) => {
    await program.until(({ stdout }) => stdout);
    return program.until(async ({ pid }) => {
      const { stdout } = await runCommand(['dump', String(pid), '--format', 'json']);
      return JSON.parse(stdout || '{}').pending?.find(isSign);
    });
  });

file(
  'node_modules/threads/index.js',
  "const { Worker } = require('node:worker_threads');",
  'exports.Pool = class Pool {',
  '  tasks = [];',
  "  constructor(file) { this.worker = new Worker(file).on('error', () => {}); }",
  '  run(done) { this.tasks.push(done); }',
  '  promise() { return new Promise((resolve) => this.run(resolve)); }',
  '};',
  'exports.runSync = (file, ms) => {',
  '  const worker = new Worker(file, { execArgv: [] });',
  '  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);',
  '  return worker;',
  '};',
);
const THROWS = file('throws.cjs', '', "throw Object.assign(new RangeError('secret'), { code: 'ERR_TOO_FAR' });");

describe.concurrent('a blocked main thread', () => {
  test('is asleep for a worker that has thrown, and still hears of that when it wakes', async () => {
    const script = file(
      'sync.cjs',
      `const worker = require('threads').runSync(${JSON.stringify(THROWS)}, 6000);`,
      "worker.on('error', ({ message }) => console.log(message)).on('exit', (code) => console.log(code));",
    );
    const program = await runCommand(['run', script], { env: SLOW_START });
    const { summary, holders } = blockedIn(program);
    expect(summary).toContain('Atomics.wait');
    expect(holders).toMatchObject([
      { stack: [{ line: 1 }], parkedAt: [{ line: 10 }] },
      { state: 'has exited on an uncaught RangeError (ERR_TOO_FAR)', stack: [{ file: THROWS, line: 2 }] },
    ]);
    expect(program.stderr).not.toContain('secret');
    expect(program.stdout).toBe('secret\n1\n');
  });

  test("is waiting for the loader's thread, at a hook's line", async () => {
    file('hook.mjs', 'export async function resolve() {', '  await new Promise((done) => setTimeout(done, 1e6));', '}');
    const script = file(
      'loader.mjs',
      "import { register } from 'node:module';",
      "register('./hook.mjs', import.meta.url);",
      "import.meta.resolve('anything');",
    );
    expect((await untilRunSays(script, blockedIn)).holders).toMatchObject([
      { stack: [{ line: 3 }] },
      { name: "the loader's thread", stack: [{ line: 2, function: 'resolve' }] },
    ]);
  });

  test.for([
    ["/^(a+)+$/.test('a'.repeat(60) + '!');", true],
    ['for (;;) [3, 1, 2].sort();', false],
  ])('in `%s` is in a regular expression: %s', async ([code, isRegExp]) => {
    const { summary } = await untilRunSays(file(`busy-${isRegExp}.cjs`, code), blockedIn);
    expect(summary.includes('regular expression')).toBe(isRegExp);
  });
});

describe.concurrent('a wait inside a library', () => {
  const waitFor = (name, worker) =>
    file(
      name,
      `const pool = new (require('threads').Pool)(${JSON.stringify(worker)});`,
      'setInterval(() => {}, 1e6);',
      '(async () => await pool.promise())();',
    );

  test('is told that its worker has called process.exit()', async () => {
    const [wait] = await untilRunSays(waitFor('exit.cjs', file('exits.cjs', '', '', 'process.exit(3);')), noticeIn);
    expect(wait.notes[0]).toBe('a worker thread, in threads, has exited with code 3, through process.exit()');
    expect(wait.related).toMatchObject([{ caption: 'exit() at', stack: [{ line: 3 }] }, { caption: 'inside' }]);
  });

  test('is told what its worker has thrown', async () => {
    const [wait] = await untilRunSays(waitFor('throw.cjs', THROWS), noticeIn);
    expect(wait.notes[0]).toContain('uncaught RangeError (ERR_TOO_FAR)');
  });

  test.sequential("is told who has its callback, and that the worker is unref'd", async () => {
    const script = file(
      'unref.cjs',
      `globalThis.pool = new (require('threads').Pool)(${JSON.stringify(file('idles.cjs', 'setInterval(() => {}, 1e6);'))});`,
      'pool.worker.unref();',
      '(async () => await new Promise((resolve) => pool.run(resolve)))();',
    );
    expect((await atExit(script))[0].notes).toEqual([
      "a worker thread, in threads, is alive but unref'd, so the process did not wait for it",
      'its resolver is held in an entry of the field `tasks` of Pool, in threads',
    ]);
  });

  test('is told why its connection fails, and how often', async () => {
    file(
      'node_modules/client/index.js',
      "const retry = (port, done) => require('node:net').connect(port, '127.0.0.1', done).on('error', () => setTimeout(retry, 50, port, done));",
      'exports.connect = (port) => new Promise((resolve) => retry(port, resolve));',
    );
    const script = file(
      'refused.cjs',
      "const probe = require('node:net').createServer().listen(0, '127.0.0.1', async () => {",
      '  const { port } = probe.address();',
      '  probe.close();',
      "  await require('client').connect(port);",
      '});',
    );
    const [wait] = await untilRunSays(script, noticeIn);
    expect(wait.notes[0]).toMatch(
      /^a connection to 127\.0\.0\.1:\d+, in client, has failed \d+ times with ECONNREFUSED$/,
    );
  });
});

describe.concurrent('a wait for an event', () => {
  test.for([
    ['full', 'sink.entry = new PassThrough(); sink.entry.write(Buffer.alloc(1e6));', 'is full, and nobody reads it'],
    ['failed', "source.on('error', () => {}).destroy(Object.assign(new Error(), { code: 'EIO' }));", 'error, EIO'],
    ['destroyed', 'source.destroy();', 'has been destroyed before its end'],
    ['writing', "source.write('a');", 'has been given data, and has not called back'],
  ])('of a stream is told of one that is %s', async ([name, code, note]) => {
    const script = file(
      `${name}.cjs`,
      "const { PassThrough, Writable } = require('node:stream');",
      'const source = (globalThis.source = new PassThrough());',
      'const sink = source.pipe(new Writable({ write() {} }));',
      code,
      "(async () => await new Promise((resolve) => sink.on('finish', resolve)))();",
    );
    expect((await atExit(script))[0].notes[0]).toContain(note);
  });

  test.sequential('is told that the emitter had closed before the loop began', async () => {
    const script = file(
      'closed.cjs',
      "globalThis.lines = require('node:readline').createInterface({ input: require('node:fs').createReadStream(__filename) });",
      "lines.on('close', () => setTimeout(async () => { for await (const line of lines); }));",
    );
    expect((await atExit(script))[0].notes).toContain('the Interface has already closed');
  });
});

test('an import() is told the modules of its cycle', async () => {
  file('lazy.mjs', "import './shared.mjs';");
  file('shared.mjs', "import './entry.mjs';");
  const [wait] = await atExit(file('entry.mjs', "await import('./lazy.mjs');"));
  expect(wait.notes).toEqual([
    'the module lazy.mjs imports shared.mjs, which imports entry.mjs, which is waiting at a top-level await for this very import()',
  ]);
});

describe('a callback that a library was given', () => {
  test("is not blamed on the library's own kind of promise, but on the entry that nobody reads", async () => {
    file(
      'node_modules/archive/index.js',
      "const { PassThrough, Readable } = require('node:stream');",
      'class Future { then(done) { this.done = done; } }',
      'exports.open = () => (globalThis.entry = Readable.from([Buffer.alloc(1e6)]).pipe(new PassThrough())) && (globalThis.last = new Future());',
    );
    const [wait] = await atExit(file('future.cjs', "(async () => await require('archive').open())();"));
    expect(wait.label).toBe('a promise made with archive');
    expect(wait.notes).toEqual(['a stream (PassThrough, in archive) is full, and nobody reads it']);
  });

  test('is not blamed on the code that made the promise', async () => {
    file('node_modules/forgets/index.js', 'exports.call = () => void setTimeout(() => {}, 1);');
    const script = file(
      'forgets.cjs',
      "const { call } = require('forgets');",
      '(async () => await new Promise((done) => call(done)))();',
    );
    const [wait] = await atExit(script);
    expect(wait.notes).toContain('it started a timer of 1ms, in forgets, which has fired or been cleared');
    expect(wait.hint).toBeUndefined();
  });
});

describe.concurrent('a listener for the end of a pipe', () => {
  test.for([
    ['{}', 1],
    ['done()', 0],
  ])('whose write does `%s` is left waiting %i times', async ([write, count]) => {
    const script = file(
      `listener-${count}.cjs`,
      "const { Readable, Writable } = require('node:stream');",
      `globalThis.sink = Readable.from(['a']).pipe(new Writable({ write: (_, __, done) => ${write} }));`,
      "sink.on('finish', () => {});",
    );
    const wait = { stack: [{ line: 3 }], notes: ['a stream (Writable) has been given data, and has not called back'] };
    expect((await atExit(script)) ?? []).toMatchObject(Array(count).fill(wait));
  });
});

describe.concurrent('a dump', () => {
  test('says that a response has arrived and not been read', async () => {
    const script = file(
      'unread.cjs',
      "const http = require('node:http');",
      "const server = http.createServer({ keepAliveTimeout: 0 }, (_, response) => response.end('a')).listen(0, '127.0.0.1', () => {",
      "  http.get({ host: '127.0.0.1', port: server.address().port }, () => console.log('ready'));",
      '});',
    );
    const { hint } = await dumped(script, ({ label }) => label.startsWith('an HTTP GET'));
    expect(hint).toContain('Read the response');
  });

  test("names a watcher's path, its package and those above", async () => {
    file('node_modules/inner/index.js', "exports.watch = (path) => require('node:fs').watch(path, () => {});");
    file('node_modules/outer/index.js', "exports.watch = (path) => void require('inner').watch(path);");
    const script = file('watch.cjs', "require('outer').watch(__filename);", "console.log('ready');");
    expect(await dumped(script, ({ label }) => label.includes('watcher'))).toMatchObject({
      label: 'a file watcher, in inner, under outer',
      notes: [`it watches ${script}`],
    });
  });

  test('names the callback of a loop of immediates', async () => {
    const script = file('spin.cjs', "console.log('ready');", '(function spin() { setImmediate(spin); })();');
    expect((await dumped(script, ({ label }) => label === 'an immediate')).stack).toMatchObject([{ line: 2 }]);
  });

  test('names the child that a pipe belongs to', async () => {
    const script = file(
      'pipe.cjs',
      "const child = require('node:child_process').spawn('sh', ['-c', 'cat <&3 &'], { stdio: ['ignore', 'pipe', 'ignore', 'pipe'] });",
      "child.on('exit', () => console.log('ready'));",
      "(async () => await new Promise((resolve) => child.stdout.resume().on('end', resolve)))();",
    );
    expect(await dumped(script, ({ type }) => type === 'await')).toMatchObject({
      label: 'the stdout of a child process, "sh"',
      notes: ['the child has exited'],
    });
  });

  test('names the library that has a request, and does not blame the handler', async () => {
    file('node_modules/parser/index.js', "module.exports = (request) => void request.on('data', () => {});");
    const script = file(
      'parser.cjs',
      `const app = require(${JSON.stringify(resolve('express'))})().post('/', require('parser'), (_, response) => response.end());`,
      "const server = app.listen(0, '127.0.0.1', () => {",
      "  require('node:http').request({ host: '127.0.0.1', port: server.address().port, method: 'POST' }).end('a');",
      "  console.log('ready');",
      '});',
    );
    expect(await dumped(script, ({ type }) => type === 'request')).toMatchObject({
      notes: expect.arrayContaining(['it is inside parser', 'its body has been read to the end']),
      hint: expect.stringMatching(/^parser has neither answered/),
    });
  });
});

describe.concurrent.for(['async', 'async-2'])('%s', (name) => {
  const run = (id, ...lines) =>
    runCommand([
      'run',
      file(`${name}-${id}.cjs`, `const async = require(${JSON.stringify(resolve(name))});`, ...lines),
    ]);

  test.for([
    ['queue', 2, 5],
    ['cargo', 1, 5],
  ])('a %s whose worker never calls back is a finding', async ([kind, holders, waiters]) => {
    const { report } = await run(kind, `async.${kind}(() => {}, 2).push([1, 2, 3, 4, 5, 6, 7], () => {});`);
    const total = (parties) => parties.reduce((sum, { count }) => sum + count, 0);
    expect(report.findings.map((each) => [total(each.holders), total(each.waiters)])).toEqual([[holders, waiters]]);
  });

  test('queues that finish, or whose tasks are removed, are none', async () => {
    const { stdout, log, code } = await run(
      'healthy',
      'const queue = async.priorityQueue((task, done) => setTimeout(() => done(console.log(task)), 1), 1);',
      'for (const task of [3, 1, 4, 2]) queue.push(task, task);',
      'queue.remove(({ data }) => data === 4);',
      'async.queue(async () => await null, 1).push([1, 1, 2]);',
      'const killed = async.queue(() => {}, 1);',
      'killed.push([1, 2]);',
      'killed.kill();',
    );
    expect([stdout, code, log.filter(({ finding }) => finding && finding.kind !== 'blocked-loop')]).toEqual([
      '1\n2\n3\n',
      0,
      [],
    ]);
  });
});
