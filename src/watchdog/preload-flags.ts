/** Finds the flags that preload us, and rewrites them to work from any folder. `register` is the URL of register.js. */
import { realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { isAbsolute, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const PRELOADING = /^(--import|--require|-r)(?:=(.*))?$/s;
/** As Node splits NODE_OPTIONS: at spaces, but not within double quotes, where a backslash escapes. */
const WORD = /(?:"(?:\\.|[^"\\])*"|[^ "])+/gs;

export function hasPreload(args: readonly string[], register: string): boolean {
  return args.some((_, at) => preloadAt(args, at, register));
}

export function requiredPathOf(register: string): string {
  return fileURLToPath(register).replace(/\.js$/, '.cjs');
}

/** The result has a word for each word of `args`. */
export function withAbsolutePreload(args: readonly string[], register: string): string[] {
  return args.map((word, at) => {
    const preload = preloadAt(args, at, register);
    return preload ? word.slice(0, -preload.written.length) + preload.location : word;
  });
}

/** The same for NODE_OPTIONS. The rest of it stays as it was written. */
export function optionsWithAbsolutePreload(options: string, register: string): string {
  const words = (options.match(WORD) ?? []).map(unquote);
  const rewritten = withAbsolutePreload(words, register);
  let at = -1;
  return options.replace(WORD, (written) => (rewritten[++at] === words[at] ? written : quote(rewritten[at]!)));
}

/** For the word that holds the flag's value, which may be joined to it by `=`. */
function preloadAt(
  args: readonly string[],
  at: number,
  register: string,
): { written: string; location: string } | undefined {
  const joined = PRELOADING.exec(args[at]!)?.[2] !== undefined;
  const [, flag, written] = PRELOADING.exec(joined ? args[at]! : `${args[at - 1]}=${args[at]}`) ?? [];
  if (!flag || !written || (!joined && flag !== args[at - 1])) return undefined;
  const imported = fileURLToPath(register);
  const required = requiredPathOf(register);
  const isPlainlyOurs = ['futurelock/register', register, imported, required].includes(written);
  if (!isPlainlyOurs && ![imported, required].includes(resolved(written))) return undefined;
  const isAnchored = isAbsolute(written) || written.startsWith('file:');
  return { written, location: isAnchored ? written : flag === '--import' ? register : required };
}

/** A path, a URL, or our package under an alias. */
function resolved(specifier: string): string {
  if (!specifier.includes('register')) return '';
  try {
    const path = specifier.startsWith('file:') ? fileURLToPath(specifier) : specifier;
    return realpathSync(isAbsolute(path) ? path : createRequire(join(process.cwd(), 'any.js')).resolve(path));
  } catch {
    return '';
  }
}

function unquote(word: string): string {
  return word.replace(/"((?:\\.|[^"\\])*)"/gs, (_, quoted: string) => quoted.replace(/\\(.)/gs, '$1'));
}

function quote(word: string): string {
  return /[ "]/.test(word) ? `"${word.replace(/["\\]/g, '\\$&')}"` : word;
}
