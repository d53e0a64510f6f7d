/** What a pending entry says, and in what order. The text form and the HTML page only dress it. */
import { numeral } from '../../core/numeral.js';
import type { Pending } from '../../diagnose/pending-entry.js';
import { type Item, places, type Section, sentence } from './items.js';
import { duration, printable } from './phrases.js';
import { untilShown } from './stacks.js';

const TITLES: Record<string, string> = { await: 'Awaiting', request: 'Request', handle: 'Open', query: 'Query' };

export function pendingOutline(entry: Pending): Section {
  const { type, label, count, durationMs, stack, caption = 'at', notes = [], related = [] } = entry;
  const age = durationMs ? `for ${count > 1 ? 'up to ' : ''}${duration(durationMs)}` : '';
  const own = related.filter((each) => !each.label);
  const parts = related.flatMap(({ label: text, ...place }): Item[] =>
    text ? [{ text: printable(text), places: places({ ...place, caption: printable(place.caption, 30) }) }] : [],
  );
  const head: Item = {
    text: (count > 1 ? `${numeral(count)} × ` : '') + printable(label, 200),
    aside: [age, entry.pid && `in process ${entry.pid}`].filter(Boolean).join(', '),
    places: places(
      { caption: printable(caption, 30), stack, key: true },
      ...own.map((each) => ({
        caption: printable(each.caption, 30),
        stack: type === 'await' ? untilShown(each.stack, stack) : each.stack,
        key: type === 'await',
      })),
    ),
  };
  const facts = notes.length > 0 ? [sentence(notes.join('; '))] : [];
  return { title: Object.hasOwn(TITLES, type) ? TITLES[type]! : printable(type, 9), items: [head, ...facts, ...parts] };
}

/** Many entries share a hint, and it is worth reading once. */
export function newHint({ hint }: Pending, given: Set<string>): string | undefined {
  if (!hint || given.has(hint)) return undefined;
  given.add(hint);
  return printable(hint);
}
