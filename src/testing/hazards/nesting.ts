/** The hazards of waiting for one resource while holding another, or the same. The executor and libraries share them. */
import type { CallSite } from '../../core/call-site.js';
import { shortestCycle } from '../../core/graph.js';
import { labelOf } from '../../executor/arguments.js';
import type { HazardLog } from './hazard.js';

/** A hold on a resource, or a request for it. */
export interface Use {
  resource: object;
  name: string | undefined;
  kind: string;
  capacity: number;
  permits: number;
  site: CallSite | undefined;
  /** Guards go to other code, so whoever took one need not be holding it. */
  isHandedOn(): boolean;
}

/** `asked` was waited for while `held` was held, and so were the `gates`, which nobody else could hold meanwhile. */
interface Step {
  held: Use;
  asked: Use;
  gates: object[];
}

const LONGEST_CYCLE = 4;
const MOST_STEPS_SEARCHED = 1000;
const MOST_SUCCESSORS = 100;

/** Kept across tests, since the two orders are seldom in the same one. */
const stepsFrom = new WeakMap<object, Map<object, Step>>();

/** `asked` has no timeout, and none of `holds` can end before it is granted. */
export function noteNesting(asked: Use, holds: Use[], log: HazardLog): void {
  const same = holds.filter(({ resource }) => resource === asked.resource);
  const others = holds.filter(({ resource }) => resource !== asked.resource);
  if (same.length > 0) noteNestedAcquire(asked, same, others, log);
  if (!log.wants('lock-order')) return;
  const gates = others.filter(({ permits, capacity }) => permits >= capacity).map(({ resource }) => resource);
  for (const held of others) noteStep({ held, asked, gates: gates.filter((gate) => gate !== held.resource) }, log);
}

function noteNestedAcquire(asked: Use, same: Use[], others: Use[], log: HazardLog): void {
  const { kind, name, capacity, permits } = asked;
  // Readers share it, but a waiting writer keeps new ones out.
  const isReadWrite = kind === 'read-write lock';
  const held = same.reduce((sum, use) => sum + use.permits, 0);
  const concurrency = isReadWrite ? 2 : Math.floor((capacity - permits) / held) + 1;
  const admitted = Math.min(...others.map((gate) => Math.floor(gate.capacity / gate.permits)));
  if (!Number.isFinite(concurrency) || concurrency < 2 || admitted < concurrency) return;
  const danger = isReadWrite
    ? 'a writer that asks in between would deadlock it'
    : `with a capacity of ${capacity}, ${concurrency} such callers at once would deadlock it`;
  log.note({
    name: 'nested-acquire',
    summary: `${labelOf(kind, name)} was asked for again by a caller that holds it: ${danger}.`,
    places: [
      ['acquired', same.at(-1)!.site],
      ['asked for again', asked.site],
    ],
    ...(!isReadWrite && { concurrency }),
    resources: [name],
    isVoid: asked.isHandedOn,
  });
}

function noteStep(step: Step, log: HazardLog): void {
  const { held, asked } = step;
  const successors = stepsFrom.get(held.resource) ?? new Map<object, Step>();
  stepsFrom.set(held.resource, successors);
  const known = successors.get(asked.resource);
  // The step with the fewest gates, and then the most permits, is the likeliest to close a cycle.
  const isWorse = !known || step.gates.length < known.gates.length || weightOf(step) > weightOf(known);
  if (isWorse) successors.set(asked.resource, step);
  if (successors.size > MOST_SUCCESSORS) successors.delete(successors.keys().next().value!);

  const cycle = cycleThrough(step);
  if (cycle) noteCycle(cycle, log);
}

function noteCycle(cycle: Step[], log: HazardLog): void {
  const labels = cycle.map(({ held: { kind, name } }, index) =>
    name === undefined ? `${kind} ${index + 1}` : labelOf(kind, name),
  );
  log.note({
    name: 'lock-order',
    summary: `${labels.slice(0, -1).join(', ')} and ${labels.at(-1)} are taken in ${cycle.length > 2 ? 'a ring' : 'opposite orders'}, which deadlocks if the callers overlap.`,
    places: cycle.flatMap((each, index) => [
      [`${index === 0 ? 'one caller' : 'another'} took ${labels[index]}`, each.held.site],
      [`and then ${labels[(index + 1) % cycle.length]}`, each.asked.site],
    ]),
    resources: cycle.map((each) => each.held.name),
    isVoid: () => cycle.some((each) => each.held.isHandedOn()),
  });
}

/** The shortest ring of steps, ending with `last`, in which each request would wait for the next step's hold. */
function cycleThrough(last: Step): Step[] | undefined {
  let searched = 0;
  const ring = shortestCycle(last, (step) => {
    if (step.asked.resource === last.held.resource) return conflict(step.asked, last.held) ? [last] : [];
    if (++searched > MOST_STEPS_SEARCHED) return [];
    const successors = [...(stepsFrom.get(step.asked.resource)?.values() ?? [])];
    return successors.filter(
      (next) => conflict(step.asked, next.held) && !excludes(step, next) && !excludes(last, next),
    );
  });
  if (!ring || ring.length > LONGEST_CYCLE) return undefined;
  return ring.some((a) => ring.some((b) => a !== b && excludes(a, b))) ? undefined : [...ring.slice(1), last];
}

function conflict(asked: Use, held: Use): boolean {
  return asked.permits + held.permits > asked.capacity;
}

/** Two callers cannot be at these steps at once. */
function excludes(a: Step, b: Step): boolean {
  return a.held.resource === b.held.resource || a.gates.some((gate) => b.gates.includes(gate));
}

function weightOf({ held, asked }: Step): number {
  return held.permits + asked.permits;
}
