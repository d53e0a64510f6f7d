import { currentWatchdog } from '../watchdog/control.js';
import {
  DEFAULTS,
  invalidSetting,
  parseSetting,
  readEnvironment,
  type SettingOptions,
  type Settings,
  unknownSetting,
} from '../watchdog/settings.js';
import { type Hazard, HAZARD_NAMES, type HazardLevel, type HazardName } from './hazards/hazard.js';

const WATCHDOG_OPTIONS = ['threshold', 'report', 'trace', 'ignore', 'disabled'] as const;

/** The watchdog's settings, in which `threshold` is 100 ms and `trace` is `all` by default, and those of tests. */
export interface TestOptions extends Pick<SettingOptions, (typeof WATCHDOG_OPTIONS)[number]> {
  /** For how long an assertion sits out a hang that it can only suspect: `2s` by default. `Infinity` waits for proof. */
  patience?: number | string;
  /** The clock of a generator function. On `virtual` time, the default, a sleep costs nothing. */
  time?: 'virtual' | 'real';
  /** What to do about all hazards, or about each by its name. The default is `warn`. */
  hazards?: HazardLevel | Partial<Record<HazardName, HazardLevel>>;
  /** Takes the warnings in place of stderr. */
  onHazard?: (hazard: Hazard) => void;
}

export interface TestSettings extends Settings, Pick<TestOptions, 'onHazard'> {
  patience: number;
  time: 'virtual' | 'real';
  hazards: Partial<Record<HazardName, HazardLevel>>;
}

export const TEST_DEFAULTS: TestSettings = {
  ...DEFAULTS,
  threshold: 100,
  trace: 'all',
  patience: 2000,
  time: 'virtual',
  hazards: {},
};

const OPTION_NAMES = [...WATCHDOG_OPTIONS, 'patience', 'time', 'hazards', 'onHazard'];
const LEVELS: readonly unknown[] = ['off', 'warn', 'error'] satisfies HazardLevel[];

let configured: Partial<TestSettings> = {};

/** Sets the options of every later assertion and guarded test in this thread, in place of those of an earlier call. */
export function configure(options: TestOptions): void {
  configured = parse(options, []);
}

/** `options` over those of `configure`, over the variables. `others` names the options that the caller reads itself. */
export function settingsFor(options: TestOptions = {}, others: readonly string[] = []): TestSettings {
  const own = parse(options, others);
  const variables = readEnvironment((error) => {
    throw error;
  });
  // A running watchdog keeps that file, and the two would overwrite each other.
  if (currentWatchdog()) delete variables.report;
  return { ...TEST_DEFAULTS, ...variables, ...configured, ...own, hazards: { ...configured.hazards, ...own.hazards } };
}

function parse(options: TestOptions, others: readonly string[]): Partial<TestSettings> {
  if (!isRecord(options)) throw invalidSetting('The options', "an object, such as { hazards: 'error' }", options);
  const parsed: Partial<TestSettings> = {};
  for (const [name, value] of Object.entries(options)) {
    if (others.includes(name)) continue;
    if (!OPTION_NAMES.includes(name)) throw unknownSetting(`option "${name}"`, [...others, ...OPTION_NAMES]);
    if (value !== undefined) Object.assign(parsed, parseOption(name as keyof TestOptions, value));
  }
  return parsed;
}

function parseOption(name: keyof TestOptions, value: unknown): Partial<TestSettings> {
  const label = `The option "${name}"`;
  switch (name) {
    case 'patience':
      return { patience: value === Infinity ? value : parseSetting('threshold', value, label).threshold };
    case 'time':
      if (value === 'virtual' || value === 'real') return { time: value };
      throw invalidSetting(label, 'one of virtual, real', value);
    case 'hazards':
      return { hazards: parseLevels(value, label) };
    case 'onHazard':
      if (typeof value === 'function') return { onHazard: value as TestOptions['onHazard'] };
      throw invalidSetting(label, 'a function', value);
    default:
      return parseSetting(name, value, label);
  }
}

function parseLevels(value: unknown, label: string): TestSettings['hazards'] {
  const levels = isRecord(value) ? Object.entries(value) : HAZARD_NAMES.map((name) => [name, value] as const);
  for (const [name, level] of levels) {
    if (!HAZARD_NAMES.includes(name as HazardName)) throw unknownSetting(`hazard "${name}"`, HAZARD_NAMES);
    if (!LEVELS.includes(level)) {
      throw invalidSetting(label, "off, warn or error, or an object such as { 'lock-order': 'error' }", value);
    }
  }
  return Object.fromEntries(levels);
}

function isRecord(value: unknown): value is object {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
