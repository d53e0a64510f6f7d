/**
 * A scenario file exports small programs. Above each stands `// expect:` and one of
 * - kinds joined by `|`: a finding names lines marked `// <- holder` and `// <- waiter`;
 * - `quiet`: it finishes, with no finding;
 * - `clean`: it finishes, with no finding but a stall;
 * - `unconfirmed`: it finishes, although it cannot be told from a hang meanwhile.
 */
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Program } from '../../support/program.js';

export const PLAYER = new URL('fixtures/play.js', import.meta.url);

export function readScenarios(file) {
  const scenarios = [];
  const lines = readFileSync(file, 'utf8').split('\n');
  for (const [index, text] of lines.entries()) {
    const [, verdict] = /^\/\/ expect: (.+)/.exec(text) ?? [];
    if (verdict) {
      const [, name] = /(?:function |exports\.)(\w+)/.exec(lines[index + 1]);
      const hangs = !['quiet', 'clean', 'unconfirmed'].includes(verdict);
      scenarios.push({
        file,
        name,
        verdict,
        hangs,
        lines: [],
        holders: [],
        waiters: [],
      });
    }
    const scenario = scenarios.at(-1);
    scenario?.lines.push(index + 1);
    if (/<- .*holder/.test(text)) scenario.holders.push(index + 1);
    if (/<- .*waiter/.test(text)) scenario.waiters.push(index + 1);
  }
  return scenarios;
}

/** What is wrong so far with the way that `program` has played `scenario`, if anything. */
export function faultOf(scenario, program) {
  const linesOf = (party) => party.stack.filter(({ file }) => file === scenario.file).map(({ line }) => line);
  const findings = program.findings.filter(({ holders, waiters }) =>
    [...holders, ...waiters].flatMap(linesOf).some((line) => scenario.lines.includes(line)),
  );
  const innermost = (parties) => parties.map((party) => linesOf(party)[0]);
  const describe = ({ confidence, kind, holders, waiters, resolvedAt }) =>
    `${resolvedAt ? 'resolved ' : ''}${confidence} ${kind} of ${innermost(holders)} for ${innermost(waiters)}`;
  const got = `got ${findings.map(describe).join('; ') || 'nothing'}`;

  if (scenario.hangs) {
    const isRight = ({ kind, confidence, holders, waiters, resolvedAt }) =>
      !resolvedAt &&
      scenario.verdict.split('|').includes(kind) &&
      (confidence === 'confirmed' || !scenario.confirmed) &&
      (scenario.holders.length === 0 || innermost(holders).some((line) => scenario.holders.includes(line))) &&
      innermost(waiters).some((line) => scenario.waiters.includes(line));
    return findings.some(isRight)
      ? undefined
      : `wanted ${scenario.verdict} of ${scenario.holders} for ${scenario.waiters}, ${got}`;
  }
  if (!program.stdout.includes(`done ${scenario.name}\n`)) return `unfinished, ${got}`;
  const isFair = ({ kind, confidence, resolvedAt }) =>
    resolvedAt && confidence !== 'confirmed' && (kind === 'stall' || scenario.verdict === 'unconfirmed');
  return findings.every((finding) => scenario.verdict !== 'quiet' && isFair(finding)) ? undefined : got;
}

/**
 * Declares a test for each scenario of `file` that matches `only`. They are played side by side, in one process.
 * `start` gives the options of that process, and `script` if it is to load something other than `file`.
 * `expected` may give a scenario another `verdict`, or want its finding `confirmed`.
 */
export function testScenarios(file, only, start, expected = () => ({})) {
  const scenarios = readScenarios(file)
    .filter(({ name }) => only.test(name))
    .map((scenario) => ({ ...scenario, ...expected(scenario) }));
  let program;
  beforeAll(async () => {
    const { script = file, env, ...options } = await start();
    program = new Program(PLAYER, {
      ...options,
      args: [script, ...scenarios.map(({ name }) => name)],
      keepAlive: true,
      env: { FUTURELOCK_THRESHOLD: '300ms', ...env },
    });
    // Each test says what is missing.
    await program
      .until(({ findings, stdout }) => !scenarios.some((each) => faultOf(each, { findings, stdout })))
      .catch(() => {});
  });
  afterAll(() => program?.stop());

  test.for(scenarios)('$name: $verdict', (scenario) => {
    expect(faultOf(scenario, program), program.code === undefined ? '' : program.stderr).toBeUndefined();
  });
  test('nothing is warned about', () => expect(program.log.filter(({ event }) => event === 'warning')).toEqual([]));
}

/** Random plans for each of the named libraries of `requests`. */
export function plansOf(requests, ...libraries) {
  const planOf = (library) =>
    fc.array(fc.tuple(fc.constantFrom(...Object.keys(requests[library])), fc.constantFrom('fine', 'failing')), {
      minLength: 4,
      maxLength: 10,
    });
  return Object.fromEntries(libraries.map((library) => [library, planOf(library)]));
}
