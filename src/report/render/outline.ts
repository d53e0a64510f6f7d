/** What a finding says, and in what order. The text form and the HTML page only dress it. */
import type { Finding, FindingResource, Party } from '../../analysis/finding.js';
import type { Stack } from '../../core/call-site.js';
import { counted, duration, numeral, printable, quoted, resourceName, stackKey, total } from './phrases.js';

export interface Place {
  /** How the stack relates to its item: `asked at`. */
  caption: string;
  stack: Stack;
  /** Its first frame is a line to go and read. */
  key?: boolean;
}

export interface Item {
  text: string;
  /** Less important, shown after the text. */
  aside?: string;
  places: Place[];
}

export interface Section {
  title: string;
  items: Item[];
}

/** How many holders, waiters, known sites or cycle steps to list before counting the rest. */
export interface Limits {
  parties: number;
  sites: number;
  steps: number;
}

export function outline(finding: Finding, limits: Limits): Section[] {
  const { resource, holders, waiters, cycle = [], unknown = [] } = finding;
  const blocked = finding.kind === 'blocked-loop';
  const namesResources = new Set([...holders, ...waiters].map((party) => party.resource)).size > 1;
  const parties = (all: Party[], role: 'holder' | 'waiter'): Item[] => {
    const groups = role === 'waiter' ? groupWaiters(all) : all;
    const rest = groups.slice(limits.parties);
    return [
      ...groups
        .slice(0, limits.parties)
        .map((party) => (blocked ? runningItem(party) : partyItem(party, role, namesResources))),
      ...(rest.length > 0 ? [note(`and ${counted(total(rest), `more ${role}`)}`)] : []),
    ];
  };
  const steps = cycle.slice(0, limits.steps).map(({ text, stack }, index) => ({
    text: `${index + 1}. ${printable(text)}`,
    places: places({ caption: '', stack: stack?.slice(0, 1) }),
  }));
  const more = cycle.length > steps.length ? `${counted(cycle.length - steps.length, 'more step')}, ` : '';
  return [
    { title: 'Resource', items: resource ? [resourceItem(resource)] : [] },
    {
      title: blocked ? 'Running' : total(holders) > 1 ? 'Holders' : 'Holder',
      items: [...parties(holders, 'holder'), ...knownSites(resource, limits.sites)],
    },
    { title: total(waiters) > 1 ? 'Waiters' : 'Waiter', items: parties(waiters, 'waiter') },
    { title: 'Cycle', items: steps.length > 0 ? [...steps, note(`${more}and back to 1`)] : [] },
    { title: 'Unknown', items: unknown.map(note) },
    { title: 'Fix', items: finding.fix ? [note(finding.fix)] : [] },
  ].filter(({ items }) => items.length > 0);
}

export function footnote({ fingerprint, foundAt, resolvedAt }: Finding): string {
  return printable(`fingerprint ${fingerprint}, found ${foundAt}${resolvedAt ? `, cleared ${resolvedAt}` : ''}`);
}

function note(text: string): Item {
  return { text: printable(text), places: [] };
}

function places(...candidates: (Omit<Place, 'stack'> & { stack?: Stack })[]): Place[] {
  return candidates.filter((place): place is Place => Boolean(place.stack?.length));
}

function resourceItem(resource: FindingResource): Item {
  const { library, capacity, stack } = resource;
  const facts = [library && printable(library), typeof capacity === 'number' && `capacity ${numeral(capacity)}`];
  return {
    text: resourceName(resource),
    aside: facts.filter(Boolean).join(', '),
    places: places({ caption: 'first seen at', stack: stack?.slice(0, 1) }),
  };
}

function partyItem(party: Party, role: 'holder' | 'waiter', namesResource: boolean): Item {
  const { name, count, state, resource, stack, parkedAt, stoppedAt } = party;
  const holds = role === 'holder';
  const who = count > 1 ? counted(count, role) + (name ? ` named ${quoted(name)}` : '') : name && quoted(name);
  const what = namesResource && resource ? ` ${holds ? 'of' : 'for'} ${printable(resource)}` : '';
  const subject = (who || `1 ${role}`) + (what && name && count === 1 ? `, ${role}${what}` : what);
  const time = `${holds ? 'held' : 'waiting'} for ${count > 1 ? 'up to ' : ''}${duration(party.durationMs)}`;
  // A state is phrased for one party.
  const joint = count > 1 ? ': each ' : subject.includes(`, ${role} `) ? ', ' : ' ';
  return {
    text: state ? subject + joint + printable(state) : subject,
    aside: stack.length > 0 ? time : `${time}; the line that asked was not recorded`,
    places: places(
      { caption: 'asked at', stack, key: holds },
      { caption: 'now at', stack: stackKey(parkedAt) === stackKey(stack) ? undefined : parkedAt },
      { caption: 'left behind at', stack: stoppedAt, key: true },
    ),
  };
}

function runningItem({ name, state, stack, durationMs }: Party): Item {
  return {
    text: printable([name ?? 'the thread', state].filter(Boolean).join(' ')),
    aside: `for ${duration(durationMs)}${stack.length > 0 ? '' : '; no stack could be taken'}`,
    places: places({ caption: 'at', stack, key: true }),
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

/** Waiters that asked at the same place are one group, whatever their names. The largest comes first. */
function groupWaiters(waiters: Party[]): Party[] {
  const groups = new Map<string, Party>();
  for (const waiter of waiters) {
    const key = [waiter.resource, waiter.state, stackKey(waiter.stack)].join('\0');
    const group = groups.get(key);
    groups.set(
      key,
      group
        ? {
            ...group,
            name: group.name === waiter.name ? group.name : undefined,
            parkedAt: stackKey(group.parkedAt) === stackKey(waiter.parkedAt) ? group.parkedAt : undefined,
            count: group.count + waiter.count,
            durationMs: Math.max(group.durationMs, waiter.durationMs),
          }
        : waiter,
    );
  }
  return [...groups.values()].sort((a, b) => b.count - a.count);
}
