/** Puts a finding's holders and waiters into words. */
import { numeral } from '../../core/numeral.js';
import { total } from '../../core/quantities.js';
import type { Stack } from '../../core/stack.js';
import { isSameLine } from '../../diagnose/lines.js';
import type { Finding, Party } from '../../diagnose/finding.js';
import { distinctLines, fromDifference, type Item, note, places, type Section, sentence } from './items.js';
import { counted, duration, isFlow, printable, quoted, stackKey } from './phrases.js';

type Role = 'holder' | 'waiter';

export function holderSection(finding: Finding, limit: number): Section {
  const { kind, resource, holders } = finding;
  if (kind === 'blocked-loop')
    return { title: holders.length > 1 ? 'Threads' : 'Thread', items: holders.map(runningItem) };
  // Nothing holds a bare promise.
  if (!resource) return { title: 'Cause', items: listed(holders, 'holder', limit, causeItem) };
  const items = listed(holders, 'holder', limit, (holder) => holderItem(holder, finding));
  return { title: total(holders) > 1 ? 'Holders' : 'Holder', items };
}

export function waiterSection(finding: Finding, limit: number): Section {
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

function forHowLong({ count, durationMs }: Party): string {
  return `for ${count > 1 ? 'up to ' : ''}${duration(durationMs)}`;
}

function missingLine({ stack }: Party): string | false {
  return stack.length === 0 && 'the line that asked was not recorded';
}

function remarks(...candidates: (string | false | undefined)[]): string {
  return candidates.filter(Boolean).join('; ');
}

/** Waiters that asked at the same place are one group, whatever their names. The cycle's come first, then the largest. */
function groupWaiters({ holders, waiters, cycle = [] }: Finding): Party[] {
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
  const onCycle = new Set(cycle.map(({ stack }) => stackKey(stack)));
  for (const { stack } of holders) onCycle.delete(stackKey(stack));
  const rank = ({ stack }: Party): number => (stack.length === 0 ? 2 : onCycle.has(stackKey(stack)) ? 0 : 1);
  return [...groups.values()].sort((a, b) => rank(a) - rank(b) || b.count - a.count);
}

/** Nothing for any other finding. */
export function inboundSections(
  { request, job, resource, holders, waiters }: Finding,
  limit: number,
): Section[] | undefined {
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
export function stalledSection(title: string, parties: Party[], limit: number, shown?: Stack[]): Section {
  const isCause = !shown;
  const isShown = (stack: Stack = []): boolean => shown!.some(([line]) => isSameLine(line, stack[0]));
  const items = parties
    .slice(0, limit)
    .flatMap(({ name = 'others', count, durationMs, stack, parkedAt, state }, index) => {
      const before = parties[index - 1];
      const isNew = !before || stackKey(before.stack) !== stackKey(stack);
      const head = {
        text: (count > 1 ? `${numeral(count)} × ` : '') + printable(name),
        aside: `for ${count > 1 ? 'up to ' : ''}${duration(durationMs)}`,
        places: !isCause
          ? places({ caption: 'waiting at', stack: isShown(parkedAt) ? [] : parkedAt, key: true })
          : places(
              { caption: 'last entered', stack: isNew ? stack : [], key: !parkedAt },
              {
                caption: 'waiting at',
                stack: stackKey(before?.parkedAt) === stackKey(parkedAt) ? [] : parkedAt,
                key: true,
              },
            ),
      };
      return isCause && state && state !== before?.state ? [head, sentence(state)] : [head];
    });
  const rest = total(parties.slice(limit));
  return { title, items: rest > 0 ? [...items, note(`and ${numeral(rest)} more`)] : items };
}

export function threadSection(threads: Party[], limit: number): Section {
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
  return {
    text: `${counted(count, 'connection')}${count > 1 ? ': each' : ''} ${printable(state)}`,
    places: places({ caption: 'handler at', stack }),
  };
}
