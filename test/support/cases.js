/**
 * The one format of a case: an ordinary program, with comments that say what must be made of it. A file is one case, or
 * has several exported functions with an `expect` above each. The verdicts and marks are model-labelled.
 *
 * - `// expect: KIND`, with alternatives joined by `|`: it hangs, and a finding of that kind names the marked lines.
 * - `// expect: quiet`: it finishes, with no finding.
 * - `// expect: clean`: it finishes, with no finding but a stall that clears.
 * - `// expect: unconfirmed`: it finishes, but cannot be told from a hang meanwhile. Every suspicion clears.
 * - `// confidence: confirmed`: that must be reached while the program is still running.
 * - `// trace: all`: it needs that setting.
 * - `// loop: alive`: although it hangs, a timer or a socket of its own keeps the event loop from running dry.
 * - `// ways: run log dump attach`: for a hang with no lock in it, the ways of asking that must name its lines.
 * - `// <- holder`, `// <- waiter` and `// <- handler` mark lines. One line can be `// <- holder, waiter`.
 *
 * A case that finishes prints `done`, and then its name if it shares a file.
 */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const HEALTHY = ['quiet', 'clean', 'unconfirmed'];

/** A preload that keeps the event loop turning, as a server would, until the test closes stdin. */
export const KEEP_ALIVE =
  'data:text/javascript,import{isMainThread as m}from"node:worker_threads";if(m)process.stdin.resume()';

/** The programs under `folder`. One whose name begins with `_` is a helper. */
export function readCases(folder) {
  return readdirSync(folder, { recursive: true })
    .filter((name) => /(^|\/)[^_/][^/]*\.[cm]?js$/.test(name))
    .map((name) => readCase(folder, name));
}

export function readCase(folder, name) {
  const file = join(folder, name);
  return { name, ...parse(file, numberedLines(file)) };
}

/** The cases of a file that has several. */
export function readScenarios(file) {
  const lines = numberedLines(file);
  const starts = lines.filter(({ text }) => text.startsWith('// expect: ')).map(({ line }) => line - 1);
  return starts.map((start, at) => {
    const own = lines.slice(start, starts[at + 1]);
    const [, name] = /(?:function |exports\.)(\w+)/.exec(own.find(({ text }) => !text.startsWith('//')).text);
    return { name, ownLines: own.map(({ line }) => line), ...parse(file, own) };
  });
}

function numberedLines(file) {
  return readFileSync(file, 'utf8')
    .split('\n')
    .map((text, at) => ({ text, line: at + 1 }));
}

function parse(file, lines) {
  const header = (field) => lines.find(({ text }) => text.startsWith(`// ${field}: `))?.text.replace(/^.*?: /, '');
  const marked = (role) => lines.filter(({ text }) => RegExp(`// <- .*${role}`).test(text)).map(({ line }) => line);
  return {
    file,
    verdict: header('expect'),
    confidence: header('confidence'),
    trace: header('trace'),
    keepsLoopAlive: header('loop') === 'alive',
    ways: header('ways')?.split(' ') ?? [],
    needsDatabase: lines.some(({ text }) => text.includes('DATABASE_URL')),
    holders: marked('holder'),
    waiters: marked('waiter'),
    handlers: marked('handler'),
  };
}

export const isHealthy = ({ verdict }) => HEALTHY.includes(verdict);

/** A finding, with each party as its innermost line in the case's file. */
function verdictOf({ kind, confidence, holders, waiters }, file) {
  const lines = (parties) => parties.map(({ stack }) => stack.find((frame) => frame.file === file)?.line);
  return { kind, confidence, holders: lines(holders), waiters: lines(waiters) };
}

/** The unresolved findings, in short. */
export function verdicts({ findings }, { file }) {
  return findings.filter(({ resolvedAt }) => !resolvedAt).map((finding) => verdictOf(finding, file));
}

/** What is wrong so far with what a program has made of the case `expected`, if anything. */
export function faultOf(expected, { findings: all, stdout }) {
  const { file, name, verdict, ownLines } = expected;
  const isOwn = ({ holders, waiters }) =>
    [...holders, ...waiters].some(({ stack }) => stack.some((at) => at.file === file && ownLines.includes(at.line)));
  const findings = ownLines ? all.filter(isOwn) : all;
  const describe = (finding) => {
    const { kind, confidence, holders, waiters } = verdictOf(finding, file);
    return `${finding.resolvedAt ? 'resolved ' : ''}${confidence} ${kind} of ${holders} for ${waiters}`;
  };
  const got = `got ${findings.map(describe).join('; ') || 'nothing'}`;

  if (!isHealthy(expected)) {
    if (verdicts({ findings }, expected).some((found) => isRight(found, expected))) return undefined;
    return `wanted ${expected.confidence ?? 'any'} ${verdict} of ${expected.holders} for ${expected.waiters}, ${got}`;
  }
  if (!stdout.split('\n').includes(ownLines ? `done ${name}` : 'done')) return `unfinished, ${got}`;
  const isFair = ({ kind, confidence, resolvedAt }) =>
    resolvedAt &&
    confidence !== 'confirmed' &&
    (verdict === 'unconfirmed' || (verdict === 'clean' && kind === 'stall'));
  return findings.every(isFair) ? undefined : `wanted ${verdict}, ${got}`;
}

function isRight(found, expected) {
  const names = (role) => expected[role].length === 0 || found[role].some((line) => expected[role].includes(line));
  return (
    expected.verdict.split('|').includes(found.kind) &&
    found.confidence === (expected.confidence ?? found.confidence) &&
    names('holders') &&
    names('waiters')
  );
}
