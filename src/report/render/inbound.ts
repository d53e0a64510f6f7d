/** Puts into words the parties of a stuck request or of a stuck `close()`, which hold and ask for nothing. */
import type { Finding, Party } from '../../diagnose/finding.js';
import { numeral } from '../../core/numeral.js';
import { type Item, note, places, type Section, sentence } from './items.js';
import { counted, duration, printable, total } from './phrases.js';

/** Nothing for any other finding. */
export function inboundSections(
  { request, resource, holders, waiters }: Finding,
  limit: number,
): Section[] | undefined {
  if (request && !resource && holders.length === 0) {
    const rest = total(waiters.slice(limit));
    const items = waiters.slice(0, limit).flatMap((waiter, index) => requestItems(waiter, index === 0));
    return [
      {
        title: total(waiters) > 1 ? 'Requests' : 'Request',
        items: rest > 0 ? [...items, note(`and ${numeral(rest)} more`)] : items,
      },
    ];
  }
  if (resource?.kind !== 'server') return undefined;
  return [
    { title: 'Server', items: waiters.map((waiter) => closeItem(waiter, resource.name)) },
    { title: 'Open', items: holders.map(connectionItem) },
  ];
}

/** All the routes of one finding are in the same function, so only the first has its lines. */
function requestItems({ name = 'others', count, durationMs, stack, parkedAt, state }: Party, isFirst: boolean): Item[] {
  const head = {
    text: (count > 1 ? `${numeral(count)} × ` : '') + printable(name),
    aside: `for ${count > 1 ? 'up to ' : ''}${duration(durationMs)}`,
    places: isFirst
      ? places({ caption: 'last entered', stack, key: true }, { caption: 'waiting at', stack: parkedAt, key: true })
      : [],
  };
  return isFirst && state ? [head, sentence(state)] : [head];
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
