// Which imports the rules know, and the setting that adds to them.
import { dirname, resolve } from 'node:path';
import { OUR_MODULE } from './api.js';
import { LIBRARY_RESOURCES } from './libraries.js';

const KNOWN = new Set([OUR_MODULE, ...LIBRARY_RESOURCES.map(({ module }) => module)]);

const SPECIFIER = /(?:from|import|require)\s*\(?\s*['"`]([^'"`\n]+)/g;

interface Surroundings {
  readonly cwd: string;
  readonly filename: string;
  readonly settings: Record<string, unknown>;
}

/** Gives the usual name of a known module from the way that this file imports it. */
export function knownModules({ cwd, filename, settings }: Surroundings): (specifier: string) => string | undefined {
  const ours = new Set(reExportingModules(settings).map((name) => canonical(name, cwd)));
  const folder = dirname(resolve(cwd, filename));
  return (specifier) => {
    if (KNOWN.has(specifier)) return specifier;
    return ours.size > 0 && ours.has(canonical(specifier, folder)) ? OUR_MODULE : undefined;
  };
}

/** The known modules that a file may import, from a quick look at its text, so that most files cost nothing more. */
export function importsIn(text: string, knownModule: (specifier: string) => string | undefined): Set<string> {
  return new Set([...text.matchAll(SPECIFIER)].flatMap(([, specifier]) => knownModule(specifier!) ?? []));
}

function canonical(specifier: string, folder: string): string {
  if (!specifier.startsWith('.')) return specifier;
  return resolve(folder, specifier).replace(/([\\/]index)?(\.[cm]?[jt]sx?)?$/, '');
}

function reExportingModules({ futurelock: setting = {} }: Record<string, unknown>): string[] {
  const isObject = typeof setting === 'object' && setting !== null && !Array.isArray(setting);
  const { modules = [], ...others } = isObject ? (setting as Record<string, unknown>) : { modules: null };
  if (Array.isArray(modules) && modules.every((name) => typeof name === 'string') && Object.keys(others).length === 0) {
    return modules;
  }
  const expected = "{ modules: ['./src/futures.js', 'a-package'] }";
  const message = `settings.futurelock must look like ${expected}, but it is ${JSON.stringify(setting)}.`;
  throw Object.assign(new TypeError(message), { code: 'ERR_FUTURELOCK_INVALID_ARGUMENT' });
}
