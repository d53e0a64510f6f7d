/**
 * A scenario file exports small programs. Above each stands `// expect:` and one of
 * - kinds joined by `|`, perhaps after `confirmed`: a finding names lines marked `// <- holder` and `// <- waiter`;
 * - `clean`: it finishes, with no finding but a stall;
 * - `unconfirmed`: it finishes, although it cannot be told from a hang meanwhile.
 */
import { readFileSync } from 'node:fs';

export const PLAYER = new URL('fixtures/play.js', import.meta.url);

export function readScenarios(file) {
  const scenarios = [];
  const lines = readFileSync(file, 'utf8').split('\n');
  for (const [index, text] of lines.entries()) {
    const [, confirmed, verdict] = /^\/\/ expect: (confirmed )?(.+)/.exec(text) ?? [];
    if (verdict) {
      const [, name] = /(?:function |exports\.)(\w+)/.exec(lines[index + 1]);
      const hangs = verdict !== 'clean' && verdict !== 'unconfirmed';
      scenarios.push({
        file,
        name,
        verdict,
        hangs,
        confirmed: Boolean(confirmed),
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
      innermost(holders).some((line) => scenario.holders.includes(line)) &&
      innermost(waiters).some((line) => scenario.waiters.includes(line));
    return findings.some(isRight)
      ? undefined
      : `wanted ${scenario.verdict} of ${scenario.holders} for ${scenario.waiters}, ${got}`;
  }
  if (!program.stdout.includes(`done ${scenario.name}\n`)) return `unfinished, ${got}`;
  const isFair = ({ kind, confidence, resolvedAt }) =>
    resolvedAt && confidence !== 'confirmed' && (kind === 'stall' || scenario.verdict === 'unconfirmed');
  return findings.every(isFair) ? undefined : got;
}
