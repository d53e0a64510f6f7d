/** What a hazard is, and the log of those that one run has shown. */
import { type CallSite, framesOf, type Stack } from '../../core/call-site.js';
import { FuturelockError } from '../../core/errors.js';
import { mapStack } from '../../core/source-maps.js';
import { printable } from '../../report/render/phrases.js';
import { placeOf, pointAt } from '../failure.js';
import type { TestSettings } from '../options.js';

const FIXES = {
  'lock-order': 'Take these locks in one order everywhere, or release one before asking for the next.',
  'nested-acquire': 'Pass what is already held to the inner step, or release it before asking again.',
  'unpolled-holder': 'Finish the future or drop it before the task waits for anything else, or spawn it.',
  'lost-message': 'Wait for sender.reserve() instead, and send with its permit; or pin the send, and keep polling it.',
  'never-polled': 'A future does nothing until it is polled. Put yield* before it, or spawn it.',
};

export type HazardName = keyof typeof FIXES;
export type HazardLevel = 'off' | 'warn' | 'error';

export const HAZARD_NAMES = Object.keys(FIXES) as HazardName[];

/** Something that did no harm in this run, and could in another. It is never a finding. */
export interface Hazard {
  name: HazardName;
  /** One sentence. */
  summary: string;
  /** The lines involved, each with a phrase that says what happened there. */
  places: { what: string; stack: Stack }[];
  /** For `nested-acquire`: how many callers at once would deadlock. */
  concurrency?: number;
  fix: string;
}

function renderHazard({ name, summary, places, fix }: Hazard): string {
  const lines = places.map(({ what, stack }) => `  ${printable(what)} at ${placeOf(stack)}`);
  return [`hazard (${name}): ${printable(summary)}`, ...lines, `  Fix: ${fix}`].join('\n');
}

export interface SeenHazard extends Pick<Hazard, 'name' | 'summary' | 'concurrency'> {
  places: [what: string, site: CallSite | undefined][];
  /** The names that `ignore` silences it by, besides its own. */
  resources?: (string | undefined)[];
  /** Asked at the end of the run, which may have shown it to be harmless. */
  isVoid?(): boolean;
}

const MOST_HAZARDS = 100;

/** The same lines are warned of once in a thread, however many tests run them. */
const printed = new Set<string>();

/** The hazards of one run. */
export class HazardLog {
  /** Each gives the hazards that show only once the run is over. */
  readonly lastChecks: (() => SeenHazard[])[] = [];
  readonly #settings: TestSettings;
  readonly #seen = new Map<string, SeenHazard>();

  constructor(settings: TestSettings) {
    this.#settings = settings;
  }

  get wantsAny(): boolean {
    return HAZARD_NAMES.some((name) => this.wants(name));
  }

  wants(name: HazardName): boolean {
    return this.#levelOf(name) !== 'off';
  }

  note(seen: SeenHazard): void {
    const { name, resources = [], places } = seen;
    if (!this.wants(name) || this.#seen.size >= MOST_HAZARDS) return;
    if (this.#settings.ignore.some((ignored) => resources.includes(ignored))) return;
    const lines = places.map(([, site]) => framesOf(site)[0]).map((frame) => `${frame?.file}:${frame?.line}`);
    const key = [name, ...lines.sort()].join('\n');
    if (!this.#seen.has(key)) this.#seen.set(key, seen);
  }

  /** For a run that has passed: warns, and throws if any hazard is an error. Those in `told` have been warned of. */
  conclude({ test, told = new Set() }: { test?: string; told?: Set<string> } = {}): void {
    for (const check of this.lastChecks.splice(0)) for (const seen of check()) this.note(seen);
    const errors: Hazard[] = [];
    for (const [key, seen] of this.#seen) {
      if (told.has(key) || seen.isVoid?.()) continue;
      told.add(key);
      const hazard = hazardOf(seen);
      if (this.#levelOf(hazard.name) === 'error') errors.push(hazard);
      else if (this.#settings.onHazard) this.#settings.onHazard(hazard);
      else if (!printed.has(key)) {
        printed.add(key);
        // Not the console, which tests often spy on.
        process.stderr.write(`futurelock: ${renderHazard(hazard)}${test ? `\n  Test: ${printable(test)}` : ''}\n\n`);
      }
    }
    if (errors.length === 0) return;
    const error = new FuturelockError('ERR_FUTURELOCK_HAZARD', errors.map(renderHazard).join('\n\n'));
    Object.defineProperty(error, 'hazards', { value: errors });
    throw pointAt(error, errors[0]!.places.at(-1)!.stack);
  }

  #levelOf(name: HazardName): HazardLevel {
    const { disabled, ignore, hazards } = this.#settings;
    return disabled || ignore.includes(name) ? 'off' : (hazards[name] ?? 'warn');
  }
}

function hazardOf({ name, summary, places, concurrency }: SeenHazard): Hazard {
  return {
    name,
    summary: summary[0]!.toUpperCase() + summary.slice(1),
    places: places.map(([what, site]) => ({ what, stack: mapStack(framesOf(site)) })),
    ...(concurrency !== undefined && { concurrency }),
    fix: FIXES[name],
  };
}
