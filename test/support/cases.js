import { readFileSync } from 'node:fs';
import { join } from 'node:path';

/** A program's header and marked lines, in the format that test/hangs/cases.test.ts describes. */
export function readCase(folder, name) {
  const file = join(folder, name);
  const source = readFileSync(file, 'utf8');
  const header = (field) => new RegExp(`^// ${field}: (.+)$`, 'm').exec(source)?.[1].trim();
  const marked = (role) =>
    source.split('\n').flatMap((text, at) => (RegExp(`// <- .*${role}`).test(text) ? at + 1 : []));
  return {
    name,
    file,
    kinds: header('expect').split('|'),
    confidence: header('confidence'),
    trace: header('trace'),
    needsDatabase: source.includes('DATABASE_URL'),
    holders: marked('holder'),
    waiters: marked('waiter'),
  };
}

/** The unresolved findings, with each party as its innermost line in the program's own file. */
export function verdicts({ findings }, { file }) {
  const lines = (parties) => parties.map(({ stack }) => stack.find((frame) => frame.file === file)?.line);
  return findings
    .filter((finding) => !finding.resolvedAt)
    .map(({ kind, confidence, holders, waiters }) => ({
      kind,
      confidence,
      holders: lines(holders),
      waiters: lines(waiters),
    }));
}
