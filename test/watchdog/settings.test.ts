import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { run, startWatchdog } from '../../dist/index.js';
import { parseOptions, readEnvironment } from '../../dist/watchdog/settings.js';
import { runProgram } from '../support/program.js';
import { fixture, warnings } from './support.js';

afterEach(() => vi.unstubAllEnvs());

test.each([
  [{ threshold: '300ms' }, { threshold: 300 }],
  [{ threshold: '1.5s' }, { threshold: 1500 }],
  [{ threshold: '2m' }, { threshold: 120_000 }],
  [{ threshold: '250' }, { threshold: 250 }],
  [{ threshold: undefined }, {}],
  [
    { trace: 'light', askDatabase: true, unhealthyAfter: '2m' },
    { trace: 'light', askDatabase: true, unhealthyAfter: 120_000 },
  ],
  [{ ignore: 'db, 4288fd6eab20,' }, { ignore: ['db', '4288fd6eab20'] }],
  [{ report: 'hang-{pid}.json' }, { report: resolve('hang-{pid}.json') }],
])('reads %o', (options, settings) => {
  expect(parseOptions(options)).toEqual(settings);
});

test.each([
  [{ treshold: 1 }, 'UNKNOWN_SETTING', /"treshold".*threshold/],
  [{ threshold: 'soon' }, 'INVALID_SETTING', /"threshold".*300ms.*'soon'/],
  [{ threshold: 0 }, 'INVALID_SETTING', /above zero/],
  [{ threshold: NaN }, 'INVALID_SETTING', /NaN/],
  [{ trace: 'everything' }, 'INVALID_SETTING', /resources, all/],
  [{ exit: true }, 'INVALID_SETTING', /drained, hung, never/],
  [{ ignore: [1] }, 'INVALID_SETTING', /names and fingerprints/],
  [{ disabled: 'maybe' }, 'INVALID_SETTING', /true or false/],
  [{ logger: {} }, 'INVALID_SETTING', /pino/],
  [{ onFinding: 'log' }, 'INVALID_SETTING', /a function/],
  [5000, 'INVALID_SETTING', /an object/],
  [{ report: '/no/such/folder/report.json' }, 'REPORT_PATH', /folder does not exist/],
  [{ report: tmpdir() }, 'REPORT_PATH', /it is a folder/],
  [{ report: `${import.meta.filename}/report.json` }, 'REPORT_PATH', /its folder is a file/],
])('refuses %o before the entry starts', async (options, code, message) => {
  const error = { code: `ERR_FUTURELOCK_${code}`, message: expect.stringMatching(message) };
  const entry = vi.fn();
  await expect(run(entry, options)).rejects.toMatchObject(error);
  expect(entry).not.toHaveBeenCalled();
  expect(() => startWatchdog(options)).toThrow(message);
});

test('reads the variables, and takes an empty one for unset', () => {
  vi.stubEnv('FUTURELOCK_EXIT', 'hung').stubEnv('FUTURELOCK_DISABLED', '1').stubEnv('FUTURELOCK_TRACE', '');
  expect(readEnvironment(expect.unreachable)).toEqual({ exit: 'hung', disabled: true });
});

test.each([
  ['FUTURELOCK_ASK_DATABASE', 'FUTURELOCK_UNHEALTHY_AFTER'],
  ['FUTURELOCK_ASKDATABASE', 'FUTURELOCK_UNHEALTHYAFTER'],
])('reads %s and %s', (askDatabase, unhealthyAfter) => {
  vi.stubEnv(askDatabase, 'true').stubEnv(unhealthyAfter, '1m');
  expect(readEnvironment(expect.unreachable)).toEqual({ askDatabase: true, unhealthyAfter: 60_000 });
});

test('the spelling that a flag is handed on in overrides the other', () => {
  vi.stubEnv('FUTURELOCK_UNHEALTHY_AFTER', '1s').stubEnv('FUTURELOCK_UNHEALTHYAFTER', '2s');
  expect(readEnvironment(expect.unreachable)).toEqual({ unhealthyAfter: 1000 });
});

test('a bad variable fails run', async () => {
  vi.stubEnv('FUTURELOCK_THRESHOLD', 'soon');
  await expect(run(() => {})).rejects.toThrow(/FUTURELOCK_THRESHOLD must be a duration/);
});

test('register warns of each bad variable, and goes on with the default', async () => {
  const env = { FUTURELOCK_EXIT: 'always', FUTURELOCK_REPORT: '/no/such/folder/r.json', FUTURELOCK_TRESHOLD: '1s' };
  const { code, log } = await runProgram(fixture('deadlock.js'), { env });
  expect(code).toBe(70);
  const ignored = warnings(log).map((message) => /^(\w+) is ignored: /.exec(message)?.[1]);
  expect(ignored.sort()).toEqual(Object.keys(env));
});

test('register does nothing when it is disabled', async () => {
  const result = await runProgram(fixture('deadlock.js'), { env: { FUTURELOCK_DISABLED: 'true' } });
  expect(result).toMatchObject({ code: 0, stderr: '', report: undefined });
});
