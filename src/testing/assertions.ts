import { inspect, types } from 'node:util';
import { FuturelockError } from '../core/errors.js';
import type { Finding, FindingKind } from '../diagnose/finding.js';
import { renderFinding } from '../report/render/text.js';
import type { Report } from '../report/report.js';
import { invalidSetting, unknownSetting } from '../watchdog/settings.js';
import { type Hang, narrowed, reportOf } from './hang.js';
import { settingsFor, type TestOptions } from './options.js';
import { type Body, checkBody, Trial } from './trial.js';

type HangKind = Exclude<FindingKind, 'blocked-loop'>;

/** What one finding must be. A kind alone, or a pattern for its text, will do too. */
export type ExpectedHang = HangKind | RegExp | ExpectedFinding;

export interface ExpectedFinding {
  kind?: HangKind;
  confidence?: Finding['confidence'];
  /** The name of the resource. */
  resource?: string;
  /** The name of one of its holders. */
  holder?: string;
}

const FIELDS: Record<keyof ExpectedFinding, { words?: string[]; read(finding: Finding): unknown[] }> = {
  kind: { words: ['futurelock', 'deadlock', 'leak', 'stall'], read: ({ kind }) => [kind] },
  confidence: { words: ['confirmed', 'suspected'], read: ({ confidence }) => [confidence] },
  resource: { read: ({ resource }) => [resource?.name] },
  holder: { read: ({ holders }) => holders.map(({ name }) => name) },
};

/**
 * Runs a generator function or an async function, and gives its result. Rejects with a `HangError` as soon as it hangs,
 * or if it leaves a deadlock behind. A generator runs on virtual time.
 */
export async function assertNoDeadlock<T>(body: Body<T>, options?: TestOptions): Promise<T> {
  checkBody('assertNoDeadlock()', body);
  const trial = new Trial(settingsFor(options));
  try {
    const value = trial.valueOf(await trial.run(body));
    trial.scope.hazards.conclude();
    return value;
  } finally {
    trial.end();
  }
}

/** Passes if the body hangs as `expected`, and gives the report, in which the finding that matched comes first. */
export async function assertDeadlock(body: Body, expected?: ExpectedHang, options?: TestOptions): Promise<Report> {
  const { matched, complaint } = await provoke('assertDeadlock()', body, expected, options);
  if (matched) return reportOf(matched);
  throw new FuturelockError('ERR_FUTURELOCK_ASSERTION', complaint);
}

/** `assertDeadlock` as a matcher of vitest or Jest. */
export async function toDeadlock(
  this: { isNot?: boolean },
  received: unknown,
  expected?: ExpectedHang,
  options?: TestOptions,
): Promise<{ pass: boolean; message(): string }> {
  const body = (types.isPromise(received) ? () => received : received) as Body;
  const { matched, complaint } = await provoke('toDeadlock()', body, expected, options, !this.isNot);
  return { pass: matched !== undefined, message: () => complaint };
}

/** Runs a body that may hang. `complaint` is for a caller that wanted the other outcome. */
async function provoke(
  caller: string,
  body: Body,
  expected: ExpectedHang | undefined,
  options: TestOptions | undefined,
  expectsHang = true,
): Promise<{ matched?: Hang; complaint: string }> {
  checkBody(caller, body);
  const matches = matcherFor(expected);
  const settings = { ...settingsFor(options), ...(expectsHang && { disabled: false }) };
  const trial = new Trial(settings, { expectsHang, assertsHang: expectsHang });
  try {
    const { hang } = await trial.run(body);
    if (!hang && !expectsHang) trial.scope.hazards.conclude();
    const matched = narrowed(
      hang,
      (finding) =>
        matches(finding) || (hang!.delayed.includes(finding) && matches({ ...finding, confidence: 'confirmed' })),
    );
    const wanted = expected === undefined ? 'hang' : `hang as ${inspect(expected, { breakLength: Infinity })}`;
    const texts = (matched ?? hang)?.findings.map((finding) => renderFinding(finding)).join('\n\n');
    const instead = texts ? `it hung like this:\n\n${texts}` : 'it finished.';
    return { matched, complaint: `Expected the function ${matched ? 'not ' : ''}to ${wanted}, but ${instead}` };
  } finally {
    trial.end();
  }
}

function matcherFor(expected: ExpectedHang = {}): (finding: Finding) => boolean {
  if (types.isRegExp(expected)) return (finding) => renderFinding(finding).search(expected) >= 0;
  const fields = typeof expected === 'string' ? { kind: expected } : expected;
  if (typeof fields !== 'object' || fields === null) {
    throw invalidSetting('The expected hang', "a kind, a RegExp, or an object such as { kind: 'leak' }", expected);
  }
  const tests = Object.entries(fields).flatMap(([name, value]) => {
    if (!Object.hasOwn(FIELDS, name)) throw unknownSetting(`field "${name}" of the expected hang`, Object.keys(FIELDS));
    if (value === undefined) return [];
    const { words, read } = FIELDS[name as keyof ExpectedFinding];
    if (typeof value !== 'string' || words?.includes(value) === false) {
      throw invalidSetting(`The expected ${name}`, words ? `one of ${words.join(', ')}` : 'a name', value);
    }
    return (finding: Finding) => read(finding).includes(value);
  });
  return (finding) => tests.every((test) => test(finding));
}
