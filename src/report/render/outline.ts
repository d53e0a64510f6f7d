/** What a finding says, and in what order. The text form and the HTML page only dress it. */
import { counted, duration, numeral, total } from '../../core/quantities.js';
import type { Stack } from '../../core/stack.js';
import { type Finding, type FindingResource, isFlow, type Party } from '../../diagnose/finding.js';
import { groupBy } from '../../diagnose/groups.js';
import { isSameLine } from '../../diagnose/lines.js';
import { connectionsPhrase } from '../../diagnose/wording/requests.js';
import { forHowLong, printable, quoted, resourceName, stackKey, times } from './phrases.js';
import { type Item, note, places, type Section, sentence } from './sections.js';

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
        : { title: 'Request', items: request ? [note(`${request.method} ${request.route}`)] : [] },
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

type Role = 'holder' | 'waiter';

function holderSection(finding: Finding, limit: number): Section {
  const { kind, resource, holders } = finding;
  if (kind === 'blocked-loop')
    return { title: holders.length > 1 ? 'Threads' : 'Thread', items: holders.map(runningItem) };
  // Nothing holds a bare promise.
  if (!resource) return { title: 'Cause', items: listed(holders, 'holder', limit, causeItem) };
  const items = listed(holders, 'holder', limit, (holder) => holderItem(holder, finding));
  return { title: total(holders) > 1 ? 'Holders' : 'Holder', items };
}

function waiterSection(finding: Finding, limit: number): Section {
  const items = listed(groupWaiters(finding), 'waiter', limit, (waiter) => waiterItem(waiter, finding));
  return { title: total(finding.waiters) > 1 ? 'Waiters' : 'Waiter', items };
}

function listed(parties: Party[], role: string, limit: number, describe: (party: Party) => Item): Item[] {
  const items = parties.slice(0, limit).map(describe);
  const rest = total(parties.slice(limit));
  return rest > 0 ? [...items, note(`and ${counted(rest, `more ${role}`)}`)] : items;
}

function holderItem(holder: Party, finding: Finding): Item {
  const { count, state = 'has it', stack, parkedAt, stoppedAt } = holder;
  // A state is phrased for one party.
  const predicate = (count > 1 ? 'each ' : '') + printable(state);
  const subject = subjectOf(holder, 'holder', finding);
  return {
    text: subject ? `${subject}${count > 1 ? ':' : ''} ${predicate}` : predicate,
    aside: remarks(holder.durationMs > 0 && `held ${forHowLong(holder)}`, missingLine(holder)),
    places: places(
      { caption: isFlow(finding.resource) ? 'made at' : 'asked at', stack: distinctLines(stack), key: true },
      { caption: finding.kind === 'leak' ? 'last seen at' : 'now at', stack: distinctLines(parkedAt, stack) },
      { caption: 'left behind at', stack: distinctLines(fromDifference(stoppedAt, stack)), key: true },
    ),
  };
}

function waiterItem(waiter: Party, finding: Finding): Item {
  const { count, state, stack, parkedAt } = waiter;
  const subject = subjectOf(waiter, 'waiter', finding);
  const [has, is] = count > 1 ? ['have', 'are'] : ['has', 'is'];
  const predicate = waiter.durationMs > 0 ? `${has} been waiting ${forHowLong(waiter)}` : `${is} waiting`;
  return {
    text: subject ? `${subject} ${predicate}` : predicate,
    aside: remarks(state && printable(state), missingLine(waiter)),
    places: places(
      { caption: finding.resource && !isFlow(finding.resource) ? 'asked at' : 'at', stack: distinctLines(stack) },
      { caption: 'now at', stack: distinctLines(parkedAt, stack) },
    ),
  };
}

function causeItem(party: Party): Item {
  const { name, state = 'is waiting', stack } = party;
  return {
    text: `${name ? quoted(name) : 'this code'} ${printable(state)}`,
    aside: remarks(party.count > 1 && counted(party.count, 'time'), missingLine(party)),
    places: places({ caption: 'at', stack: distinctLines(stack), key: true }),
  };
}

function runningItem(party: Party): Item {
  const { name = 'the thread', state, stack, parkedAt, durationMs } = party;
  return {
    text: printable([name, state].filter(Boolean).join(' ')),
    aside: durationMs > 0 ? remarks(forHowLong(party), stack.length === 0 && 'no stack could be taken') : '',
    places: places({ caption: 'inside', stack: parkedAt }, { caption: 'at', stack, key: true }),
  };
}

/** Empty for a lone party with no name, whose subject is its section's title. */
function subjectOf({ name, count, resource }: Party, role: Role, { holders, waiters }: Finding): string {
  const namesResource = resource && holders.some((holder) => holder.resource !== resource);
  const what = namesResource ? ` ${role === 'holder' ? 'of' : 'for'} ${printable(resource)}` : '';
  if (name && count === 1) return what ? `${quoted(name)}, ${role}${what},` : quoted(name);
  const isAlone = total(role === 'holder' ? holders : waiters) === 1;
  return isAlone && !what ? '' : `${counted(count, role)}${name ? ` named ${quoted(name)}` : ''}${what}`;
}

function missingLine({ stack }: Party): string | false {
  return stack.length === 0 && 'the line that asked was not recorded';
}

function remarks(...candidates: (string | false | undefined)[]): string {
  return candidates.filter(Boolean).join('; ');
}

/** Waiters that asked at the same place are one group, whatever their names. The cycle's come first, then the largest. */
function groupWaiters({ holders, waiters, cycle = [] }: Finding): Party[] {
  const groups = groupBy(waiters, ({ resource, state, stack }) => [resource, state, stackKey(stack)].join('\0'));
  const merged = groups.map(([first, ...rest]) => ({
    ...first,
    name: rest.every(({ name }) => name === first.name) ? first.name : undefined,
    parkedAt: rest.every(({ parkedAt }) => stackKey(parkedAt) === stackKey(first.parkedAt))
      ? first.parkedAt
      : undefined,
    count: first.count + total(rest),
    durationMs: rest.reduce((longest, { durationMs }) => Math.max(longest, durationMs), first.durationMs),
  }));
  const onCycle = new Set(cycle.map(({ stack }) => stackKey(stack)));
  for (const { stack } of holders) onCycle.delete(stackKey(stack));
  const rank = ({ stack }: Party): number => (stack.length === 0 ? 2 : onCycle.has(stackKey(stack)) ? 0 : 1);
  return merged.sort((a, b) => rank(a) - rank(b) || b.count - a.count);
}

/** Nothing for any other finding. */
function inboundSections({ request, job, resource, holders, waiters }: Finding, limit: number): Section[] | undefined {
  if ((request ?? job) && !resource && holders.length === 0) {
    return [stalledSection(`${job ? 'Job' : 'Request'}${total(waiters) > 1 ? 's' : ''}`, waiters, limit)];
  }
  if (resource?.kind !== 'server') return undefined;
  return [
    { title: 'Server', items: waiters.map((waiter) => closeItem(waiter, resource.name)) },
    { title: 'Open', items: holders.map(connectionItem) },
  ];
}

/** Requests and jobs. Behind a resource, they get only the lines that are not `shown` among its holders and waiters. */
function stalledSection(title: string, parties: Party[], limit: number, shown?: Stack[]): Section {
  const items = parties.slice(0, limit).flatMap((party, index): Item[] => {
    const { name = 'others', count, stack, parkedAt = [], state } = party;
    const head = { text: times(count, printable(name)), aside: forHowLong(party) };
    const waitingAt = { caption: 'waiting at', stack: parkedAt, key: true };
    if (shown)
      return [{ ...head, places: shown.some(([line]) => isSameLine(line, parkedAt[0])) ? [] : places(waitingAt) }];
    // What the one before has said is not repeated.
    const before = parties[index - 1];
    const entered = { caption: 'last entered', stack, key: !party.parkedAt };
    const lines = [
      ...(stackKey(before?.stack) === stackKey(stack) ? [] : places(entered)),
      ...(stackKey(before?.parkedAt) === stackKey(parkedAt) ? [] : places(waitingAt)),
    ];
    return [{ ...head, places: lines }, ...(state && state !== before?.state ? [sentence(state)] : [])];
  });
  const rest = total(parties.slice(limit));
  return { title, items: rest > 0 ? [...items, note(`and ${numeral(rest)} more`)] : items };
}

function threadSection(threads: Party[], limit: number): Section {
  const items = listed(threads, 'thread', limit, ({ name = 'others', state = '', stack }) => ({
    text: printable(`${name} ${state}`),
    places: places({ caption: 'at', stack, key: true }),
  }));
  return { title: threads.length > 1 ? 'Threads' : 'Thread', items };
}

function closeItem({ durationMs, stack, state }: Party, address: string | undefined): Item {
  const closing = `${address ? `${printable(address)} ` : ''}has been closing for ${duration(durationMs)}`;
  return {
    text: state ? `${closing}: ${printable(state)}` : closing,
    places: places({ caption: state ? 'after a call at' : 'close() at', stack, key: true }),
  };
}

function connectionItem({ count, state = 'is open', stack }: Party): Item {
  return { text: connectionsPhrase(count, printable(state)), places: places({ caption: 'handler at', stack }) };
}

/** Leaves out a frame on the same line as the one before it, and the callers that `shown` has just listed. */
function distinctLines(stack: Stack = [], shown: Stack = []): Stack {
  let common = 0;
  while (common < stack.length && isSameLine(stack.at(-1 - common), shown.at(-1 - common))) common++;
  // A party may have gone back to one of its callers, which is worth a line.
  const own = common === shown.length && common === stack.length ? 0 : Math.max(1, stack.length - common);
  return stack.slice(0, own).filter((frame, index) => !isSameLine(frame, stack[index - 1]));
}

/** Two parties often go through one helper. The line that tells them apart is the one that called it. */
function fromDifference(stack: Stack = [], other: Stack = []): Stack {
  const first = stack.findIndex((frame, index) => !isSameLine(frame, other[index]));
  return stack.slice(Math.max(0, first));
}
