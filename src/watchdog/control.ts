/** One watchdog for each thread, shared by everybody who asks for it and by every copy of the package. */
import { onWarning, warnOnce } from '../core/faults.js';
import { tracing } from '../core/tracing.js';
import { askAboutGuards } from '../snapshot/guard-questions.js';
import { AppListeners } from './app-listeners.js';
import { inheritedSettings } from './app-threads.js';
import type { Config, Verdict } from './examiner.js';
import { isTerminal } from './output/log.js';
import { startRecording } from './recording.js';
import { DEFAULTS, type ParsedOptions, readEnvironment, SETTING_NAMES, type Settings } from './settings.js';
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

const leases = new Set<Lease>();
const listeners = new Set<(verdict: Verdict) => void>();
const appListeners = new AppListeners();
let defaults = DEFAULTS;
/** Read once: the app cannot be failed later for what the preload has forgiven. */
let environment: Partial<Settings> | undefined;
let watchdog: Watchdog | undefined;
let config: Config | undefined;

/** Starts the watchdog, or reconfigures it. False if it is disabled for this lease, which then has no effect. */
export function acquireWatchdog(lease: Lease): boolean {
  environment ??= settingsFromOutside(lease.preload ? forgive : undefined);
  const disabled = Boolean(lease.options.disabled ?? environment.disabled);
  tracing.isDisabled = disabled && leases.size === 0;
  if (disabled) return false;
  for (const earlier of leases) if (earlier === lease || earlier.isWrappers) leases.delete(earlier);
  leases.add(lease);
  configure();
  if (!lease.isWrappers) onWarning((message) => appListeners.warn(message));
  startRecording({ preload: lease.preload ?? false });
  return true;
}

/** The watchdog stops with its last lease. Libraries stay patched. */
export function releaseWatchdog(lease: Lease): void {
  if (!leases.delete(lease)) return;
  if (leases.size > 0) return configure();
  watchdog?.stop();
  watchdog = config = undefined;
}

/** For a test runner. It starts nothing, and applies from the next lease on. */
export function changeDefaults(changes: Partial<Settings>): void {
  defaults = { ...DEFAULTS, ...changes };
}

/** Calls `listener`, on this thread, after each examination of a wait. Returns its own undoing. */
export function onVerdict(listener: (verdict: Verdict) => void): () => void {
  listeners.add(listener);
  return () => void listeners.delete(listener);
}

export function currentWatchdog(): Pick<Watchdog, 'healthy' | 'openFindings' | 'writeReport' | 'dump'> | undefined {
  return watchdog;
}

/** Whether findings are logged as text, in front of whoever runs the program. */
export function logsToScreen(): boolean {
  return config?.log === 'stderr' && isTerminal();
}

function configure(): void {
  const options = [...leases].map((lease) => lease.options);
  const chosen = Object.assign({}, defaults, environment, ...options);
  appListeners.listen(options);
  const latest = [...leases].at(-1)!;
  const next = {
    ...Object.fromEntries(SETTING_NAMES.map((name) => [name, chosen[name]])),
    log: latest.isWrappers ? 'none' : appListeners.hasLogger ? 'app' : 'stderr',
    startsLate: latest.startsLate,
  } as Config;
  if (JSON.stringify(next) === JSON.stringify(config)) return;
  config = next;
  Object.assign(tracing, {
    all: config.trace === 'all',
    light: config.trace === 'light',
    askDatabase: config.askDatabase,
  });
  if (watchdog) watchdog.configure(config);
  else watchdog = new Watchdog(config, appListeners, onDiagnosis);
}

/** A worker thread follows its main thread, which has weighed options and variables already, unless it is opted out. */
function settingsFromOutside(onError: typeof forgive | undefined): Partial<Settings> {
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
  for (const listener of [...listeners]) listener(verdict);
}

function forgive(error: Error, variable: string): void {
  warnOnce(`${variable} is ignored`, error);
}
