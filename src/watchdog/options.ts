import type { Finding } from '../diagnose/finding.js';
import {
  invalidSetting,
  parseSetting,
  SETTING_NAMES,
  type SettingName,
  type SettingOptions,
  type Settings,
  unknownSetting,
} from './settings.js';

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

const OPTION_NAMES: readonly string[] = [...SETTING_NAMES, 'logger', 'onFinding'];
const LEVELS = ['info', 'warn', 'error'] as const;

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
