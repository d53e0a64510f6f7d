/** The settings, and how each is read from an option, a flag or a variable. */
import { inspect } from 'node:util';
import { FuturelockError } from '../core/errors.js';
import type { Finding } from '../diagnose/finding.js';
import { checkReportPath } from './output/report-file.js';

/** The settings as they are written. Each is also a flag of `futurelock run` and a variable `FUTURELOCK_<NAME>`. */
export interface SettingOptions {
  /** How long a wait, or the event loop, may go without progress: `300ms`, `5s` (the default), `2m`, or a number of ms. */
  threshold?: number | string;
  /** A JSON file, replaced whenever the findings change. `{pid}` is expanded. */
  report?: string;
  /** `light` uses no promise hooks. `all` adds bare promises and bare streams, and records every call site. */
  trace?: 'light' | 'resources' | 'all';
  /** When to exit with code 70. */
  exit?: 'drained' | 'hung' | 'never';
  /** Resource names and fingerprints to stay quiet about. A string is split at its commas. */
  ignore?: string | readonly string[];
  /** A finding that has been open this long counts for `healthy` and `exit: hung` as a confirmed one does. */
  unhealthyAfter?: number | string;
  /** Ask the database server who blocks a stalled query. */
  askDatabase?: boolean;
  /** Watch and patch nothing. */
  disabled?: boolean;
}

export interface Settings {
  threshold: number;
  /** Absolute, with `{pid}` still in it. */
  report: string | undefined;
  trace: 'light' | 'resources' | 'all';
  exit: 'drained' | 'hung' | 'never';
  ignore: readonly string[];
  unhealthyAfter: number | undefined;
  askDatabase: boolean;
  disabled: boolean;
}

export type SettingName = keyof Settings;

/** The part of a pino logger that is used. */
export interface Logger {
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

export interface WatchdogOptions extends SettingOptions {
  /** Takes the log lines in place of stderr. */
  logger?: Logger;
  /** Called when a finding appears, becomes confirmed, or clears. */
  onFinding?: (finding: Finding, event: 'found' | 'confirmed' | 'cleared') => unknown;
}

export type Hooks = Pick<WatchdogOptions, 'logger' | 'onFinding'>;

export type ParsedOptions = Partial<Settings> & Hooks;

export const DEFAULTS: Settings = {
  threshold: 5000,
  report: undefined,
  trace: 'resources',
  exit: 'drained',
  ignore: [],
  unhealthyAfter: undefined,
  askDatabase: false,
  disabled: false,
};

export const SETTING_NAMES = Object.keys(DEFAULTS) as SettingName[];

/** `EX_SOFTWARE` of sysexits.h. */
export const HANG_EXIT_CODE = 70;

/** Below `futurelock run COMMAND`, it names the folder in which each process keeps its report. It is no setting. */
export const FOLDER_VARIABLE = '__FUTURELOCK_RUN';

const PREFIX = 'FUTURELOCK_';
const OPTION_NAMES: readonly string[] = [...SETTING_NAMES, 'logger', 'onFinding'];
const LEVELS = ['info', 'warn', 'error'] as const;
const UNITS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };
const BOOLEANS = new Map<unknown, boolean>([
  ...[true, 'true', '1'].map((word) => [word, true] as const),
  ...[false, 'false', '0'].map((word) => [word, false] as const),
]);

const DURATION = { expected: 'a duration above zero, such as 300ms, 5s, 2m or a number of ms', parse: parseDuration };
const BOOLEAN = { expected: 'true or false', parse: (value: unknown) => BOOLEANS.get(value) };

/** Each `parse` gives undefined for a value that is not as `expected`. */
const PARSERS: { [Name in SettingName]: { expected: string; parse(value: unknown): Settings[Name] | undefined } } = {
  threshold: DURATION,
  report: {
    expected: 'the path of a file',
    parse: (value) => (typeof value === 'string' && value !== '' ? checkReportPath(value) : undefined),
  },
  trace: oneOf('light', 'resources', 'all'),
  exit: oneOf('drained', 'hung', 'never'),
  ignore: { expected: 'a list of resource names and fingerprints', parse: parseList },
  unhealthyAfter: DURATION,
  askDatabase: BOOLEAN,
  disabled: BOOLEAN,
};

export function variableOf(name: SettingName): string {
  return PREFIX + name.replace(/[A-Z]/g, '_$&').toUpperCase();
}

/** Without its dashes: `ask-database`. */
export function flagOf(name: SettingName): string {
  return name.replace(/[A-Z]/g, '-$&').toLowerCase();
}

/** Every flag of `futurelock run`, without its dashes, and its setting. A flag may also be spelt as the option is. */
export const SETTING_OF_FLAG: ReadonlyMap<string, SettingName> = new Map(
  SETTING_NAMES.flatMap((name) => [[flagOf(name), name] as const, [name, name] as const]),
);

/** Its flag needs no value. */
export function isSwitch(name: SettingName): boolean {
  return PARSERS[name] === BOOLEAN;
}

/** `label` is the setting as its author wrote it: an option, a flag or a variable. */
export function parseSetting(name: SettingName, value: unknown, label: string): Partial<Settings> {
  const { expected, parse } = PARSERS[name];
  const parsed = parse(value);
  if (parsed === undefined) throw invalidSetting(label, expected, value);
  return { [name]: parsed };
}

export function parseOptions(options: WatchdogOptions = {}): ParsedOptions {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw invalidSetting('The options', "an object, such as { threshold: '2s' }", options);
  }
  const parsed: ParsedOptions = {};
  for (const [name, value] of Object.entries(options)) {
    if (!OPTION_NAMES.includes(name)) throw unknownSetting(`option ${JSON.stringify(name)}`, OPTION_NAMES);
    if (value === undefined) continue;
    const label = `The option "${name}"`;
    if (name === 'logger') {
      if (!LEVELS.every((level) => typeof value?.[level] === 'function')) {
        throw invalidSetting(label, 'a pino logger, or an object with info, warn and error methods', value);
      }
      parsed.logger = value;
    } else if (name === 'onFinding') {
      if (typeof value !== 'function') throw invalidSetting(label, 'a function', value);
      parsed.onFinding = value;
    } else Object.assign(parsed, parseSetting(name as SettingName, value, label));
  }
  return parsed;
}

/** Throws for an unknown or malformed variable, or hands it to `onError` and leaves it out. An empty one counts as unset. */
export function readEnvironment(onError?: (error: Error, variable: string) => void): Partial<Settings> {
  const settings: Partial<Settings> = {};
  // Each test does this, and every read of a variable is a call into the system.
  for (const variable of Object.getOwnPropertyNames(process.env)) {
    const value = variable.startsWith(PREFIX) && process.env[variable];
    if (!value) continue;
    const name = SETTING_NAMES.find((known) => [variableOf(known), PREFIX + known.toUpperCase()].includes(variable));
    // A flag is handed on in the usual spelling, and must override the other.
    if (name && variable !== variableOf(name) && process.env[variableOf(name)]) continue;
    try {
      if (!name) throw unknownSetting(`variable ${variable}`, SETTING_NAMES.map(variableOf));
      Object.assign(settings, parseSetting(name, value, variable));
    } catch (error) {
      if (!onError) throw error;
      onError(error as Error, variable);
    }
  }
  return settings;
}

export function invalidSetting(label: string, expected: string, value: unknown): FuturelockError {
  const received = inspect(value, { depth: 0, maxStringLength: 80, maxArrayLength: 5, breakLength: Infinity });
  return new FuturelockError('ERR_FUTURELOCK_INVALID_SETTING', `${label} must be ${expected}, but it is ${received}.`);
}

export function unknownSetting(label: string, known: readonly string[]): FuturelockError {
  return new FuturelockError('ERR_FUTURELOCK_UNKNOWN_SETTING', `Unknown ${label}. Use one of: ${known.join(', ')}.`);
}

/** How often the watchdog looks. */
export function tickOf({ threshold }: Settings): number {
  return Math.min(Math.max(threshold / 4, 10), 200);
}

function parseDuration(value: unknown): number | undefined {
  const match = typeof value === 'string' ? /^(\d+(?:\.\d+)?)(ms|s|m|h)?$/.exec(value.trim()) : null;
  const ms = match ? Number(match[1]) * UNITS[match[2] ?? 'ms']! : value;
  return typeof ms === 'number' && Number.isFinite(ms) && ms > 0 ? ms : undefined;
}

function parseList(value: unknown): string[] | undefined {
  if (typeof value === 'string') return value.split(',').flatMap((item) => item.trim() || []);
  return Array.isArray(value) && value.every((item) => typeof item === 'string') ? [...value] : undefined;
}

function oneOf<Word extends string>(...words: Word[]): { expected: string; parse(value: unknown): Word | undefined } {
  return { expected: `one of ${words.join(', ')}`, parse: (value) => words.find((word) => word === value) };
}
