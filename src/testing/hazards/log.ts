import { type CallSite, framesOf } from '../../core/call-site.js';
import { FuturelockError } from '../../core/errors.js';
import { printable } from '../../report/render/phrases.js';
import { mapStack } from '../../core/source-maps.js';
import { pointAt } from '../failure.js';
import type { TestSettings } from '../options.js';
import { fixFor, type Hazard, HAZARD_NAMES, type HazardLevel, type HazardName, renderHazard } from './hazard.js';

export interface Sighting extends Pick<Hazard, 'name' | 'summary' | 'concurrency'> {
  places: [what: string, site: CallSite | undefined][];
  /** The names that `ignore` silences it by, besides its own. */
  resources?: (string | undefined)[];
  /** Asked at the end of the run, which may have shown it to be harmless. */
  isVoid?(): boolean;
}

const MOST_SIGHTINGS = 100;

/** The same lines are warned of once in a thread, however many tests run them. */
const printed = new Set<string>();

/** The hazards of one run. */
export class HazardLog {
  /** Each gives the hazards that show only once the run is over. */
  readonly lastChecks: (() => Sighting[])[] = [];
  readonly #settings: TestSettings;
  readonly #sightings = new Map<string, Sighting>();

  constructor(settings: TestSettings) {
    this.#settings = settings;
  }

  get wantsAny(): boolean {
    return HAZARD_NAMES.some((name) => this.wants(name));
  }

  wants(name: HazardName): boolean {
    return this.#levelOf(name) !== 'off';
  }

  note(sighting: Sighting): void {
    const { name, resources = [], places } = sighting;
    if (!this.wants(name) || this.#sightings.size >= MOST_SIGHTINGS) return;
    if (this.#settings.ignore.some((ignored) => resources.includes(ignored))) return;
    const lines = places.map(([, site]) => framesOf(site)[0]).map((frame) => `${frame?.file}:${frame?.line}`);
    const key = [name, ...lines.sort()].join('\n');
    if (!this.#sightings.has(key)) this.#sightings.set(key, sighting);
  }

  /** For a run that has passed: warns, and throws if any hazard is an error. Those in `told` have been warned of. */
  conclude({ test, told = new Set() }: { test?: string; told?: Set<string> } = {}): void {
    for (const check of this.lastChecks.splice(0)) for (const sighting of check()) this.note(sighting);
    const errors: Hazard[] = [];
    for (const [key, sighting] of this.#sightings) {
      if (told.has(key) || sighting.isVoid?.()) continue;
      told.add(key);
      const hazard = hazardOf(sighting);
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

function hazardOf({ name, summary, places, concurrency }: Sighting): Hazard {
  return {
    name,
    summary: summary[0]!.toUpperCase() + summary.slice(1),
    places: places.map(([what, site]) => ({ what, stack: mapStack(framesOf(site)) })),
    ...(concurrency !== undefined && { concurrency }),
    fix: fixFor(name),
  };
}
