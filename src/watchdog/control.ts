/** One watchdog for each thread, shared by everybody who asks for it and by every copy of the package. */
import { onWarning, warnOnce } from '../core/faults.js';
import { tracing } from '../core/tracing.js';
import { askAboutGuards } from '../snapshot/guard-questions.js';
import { AppListeners } from './app-listeners.js';
import { inheritedSettings } from './app-threads.js';
import type { Config, Verdict } from './examiner.js';
import type { ParsedOptions } from './options.js';
import { isTerminal } from './output/log.js';
import { startRecording } from './recording.js';
import { DEFAULTS, readEnvironment, SETTING_NAMES, type Settings } from './settings.js';
import { Watchdog } from './watchdog.js';

/** One caller's reason to watch. The options of a later lease override those of an earlier one. */
export interface Lease {
  options: ParsedOptions;
  /** It comes before the app's code, which must start whatever the variables say. */
  preload?: boolean;
  /** It is for `futurelock run COMMAND`, which speaks for this process. It ends once the app asks for a watchdog itself. */
  isWrappers?: boolean;
  startsLate?: Config['startsLate'];
}

const state = {
  leases: new Set<Lease>(),
  listeners: new Set<(verdict: Verdict) => void>(),
  appListeners: new AppListeners(),
  defaults: DEFAULTS,
  /** Read once: the app cannot be failed later for what the preload has forgiven. */
  environment: undefined as Partial<Settings> | undefined,
  watchdog: undefined as Watchdog | undefined,
  config: undefined as Config | undefined,
};

/** Starts the watchdog, or reconfigures it. False if it is disabled for this lease, which then has no effect. */
export function acquireWatchdog(lease: Lease): boolean {
  state.environment ??= settingsFromOutside(lease.preload ? forgive : fail);
  const disabled = Boolean(lease.options.disabled ?? state.environment.disabled);
  tracing.isDisabled = disabled && state.leases.size === 0;
  if (disabled) return false;
  for (const earlier of state.leases) if (earlier === lease || earlier.isWrappers) state.leases.delete(earlier);
  state.leases.add(lease);
  configure();
  if (!lease.isWrappers) onWarning((message) => state.appListeners.warn(message));
  startRecording({ preload: lease.preload ?? false });
  return true;
}

/** The watchdog stops with its last lease. Libraries stay patched. */
export function releaseWatchdog(lease: Lease): void {
  if (!state.leases.delete(lease)) return;
  if (state.leases.size > 0) return configure();
  state.watchdog?.stop();
  state.watchdog = state.config = undefined;
}

/** For a test runner. It starts nothing, and applies from the next lease on. */
export function changeDefaults(defaults: Partial<Settings>): void {
  state.defaults = { ...DEFAULTS, ...defaults };
}

/** Calls `listener`, on this thread, after each examination of a wait. Returns its own undoing. */
export function onVerdict(listener: (verdict: Verdict) => void): () => void {
  state.listeners.add(listener);
  return () => void state.listeners.delete(listener);
}

export function currentWatchdog(): Pick<Watchdog, 'healthy' | 'openFindings' | 'writeReport' | 'dump'> | undefined {
  return state.watchdog;
}

/** Whether findings are logged as text, in front of whoever runs the program. */
export function logsToScreen(): boolean {
  return state.config?.log === 'stderr' && isTerminal();
}

function configure(): void {
  const options = [...state.leases].map((lease) => lease.options);
  const chosen = Object.assign({}, state.defaults, state.environment, ...options);
  state.appListeners.listen(options);
  const latest = [...state.leases].at(-1)!;
  const config = {
    ...Object.fromEntries(SETTING_NAMES.map((name) => [name, chosen[name]])),
    log: latest.isWrappers ? 'none' : state.appListeners.hasLogger ? 'app' : 'stderr',
    startsLate: latest.startsLate,
  } as Config;
  if (JSON.stringify(config) === JSON.stringify(state.config)) return;
  state.config = config;
  tracing.all = config.trace === 'all';
  Object.assign(tracing, { light: config.trace === 'light', askDatabase: config.askDatabase });
  if (state.watchdog) state.watchdog.configure(config);
  else state.watchdog = new Watchdog(config, state.appListeners, onDiagnosis);
}

/** A worker thread follows its main thread, which has weighed options and variables already, unless it is opted out. */
function settingsFromOutside(onError: typeof forgive): Partial<Settings> {
  const inherited = inheritedSettings();
  const own = readEnvironment(inherited ? () => {} : onError);
  return inherited ? { ...inherited, disabled: own.disabled ?? false } : own;
}

function onDiagnosis(verdict: Verdict): void {
  const { findings } = verdict.diagnosis;
  askAboutGuards(
    findings.flatMap(({ guardsToSeal = [] }) => guardsToSeal),
    findings.length > 0,
  );
  for (const listener of [...state.listeners]) listener(verdict);
}

function forgive(error: Error, variable: string): void {
  warnOnce(`${variable} is ignored`, error);
}

function fail(error: Error): never {
  throw error;
}
