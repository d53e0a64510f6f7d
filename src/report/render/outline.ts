/** What a finding says, and in what order. The text form and the HTML page only dress it. */
import { numeral } from '../../core/numeral.js';
import type { Finding, FindingResource } from '../../diagnose/finding.js';
import { fromDifference, type Item, note, places, type Section } from './items.js';
import { holderSection, inboundSections, stalledSection, threadSection, waiterSection } from './parties.js';
import { counted, isFlow, printable, resourceName } from './phrases.js';

/** How many holders, waiters, known sites or cycle steps to list before counting the rest. */
export interface Limits {
  parties: number;
  sites: number;
  steps: number;
}

export function outline(finding: Finding, limits: Limits): Section[] {
  const { resource, request, stalled, threads = [], cycle = [], unknown = [] } = finding;
  const shown = [...finding.holders, ...finding.waiters].flatMap(({ stack, parkedAt = [] }) => [stack, parkedAt]);
  const holders = holderSection(finding, limits.parties);
  const steps = cycle.slice(0, limits.steps).map(({ text, stack }, index) => ({
    text: `${index + 1}. ${printable(text)}`,
    places: places({ caption: '', stack: fromDifference(stack, cycle[index - 1]?.stack).slice(0, 1) }),
  }));
  const more = cycle.length > steps.length ? `${counted(cycle.length - steps.length, 'more step')}, ` : '';
  return [
    ...(inboundSections(finding, limits.parties) ?? [
      { title: 'Resource', items: resource ? [resourceItem(resource)] : [] },
      { ...holders, items: [...holders.items, ...knownSites(resource, limits.sites)] },
      waiterSection(finding, limits.parties),
      stalled
        ? stalledSection('Stalled', stalled, limits.parties, shown)
        : {
            title: 'Request',
            items: request ? [{ text: printable(`${request.method} ${request.route}`), places: [] }] : [],
          },
    ]),
    threadSection(threads, limits.parties),
    { title: 'Cycle', items: steps.length > 0 ? [...steps, note(`${more}and back to 1`)] : [] },
    { title: 'Unknown', items: unknown.map(note) },
    { title: 'Fix', items: finding.fix ? [note(finding.fix)] : [] },
  ].filter(({ items }) => items.length > 0);
}

export function footnote({ fingerprint, foundAt, resolvedAt, pid, request }: Finding): string {
  const parts = [
    pid && `process ${pid}`,
    request?.traceId && `trace ${request.traceId}`,
    `fingerprint ${fingerprint}`,
    `found ${foundAt}`,
    resolvedAt && `cleared ${resolvedAt}`,
  ];
  return printable(parts.filter(Boolean).join(', '));
}

function resourceItem(resource: FindingResource): Item {
  const { library, capacity, stack } = resource;
  const hasCapacity = capacity !== undefined && !isFlow(resource);
  const facts = [library && printable(library), hasCapacity && `capacity ${numeral(capacity)}`];
  return {
    text: resourceName(resource),
    aside: facts.filter(Boolean).join(', '),
    places: places({ caption: 'first seen at', stack: stack?.slice(0, 1) }),
  };
}

function knownSites(resource: FindingResource | undefined, limit: number): Item[] {
  const sites = resource?.knownSites?.filter((stack) => stack.length > 0) ?? [];
  if (sites.length === 0) return [];
  const listed = {
    text: "A holder's line was missed. This resource is known to be asked for at:",
    places: sites.slice(0, limit).map((stack, index) => ({ caption: `site ${index + 1}`, stack: stack.slice(0, 2) })),
  };
  return sites.length > limit ? [listed, note(`and ${counted(sites.length - limit, 'more site')}`)] : [listed];
}
