import type { Stack } from '../../core/call-site.js';
import { printable } from './phrases.js';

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

export function note(text: string): Item {
  return { text: printable(text), places: [] };
}

/** A phrase as a sentence of its own. */
export function sentence(phrase: string): Item {
  return note(`${phrase.replace(/^./, (first) => first.toUpperCase())}.`);
}

export function places(...candidates: (Omit<Place, 'stack'> & { stack?: Stack })[]): Place[] {
  return candidates.filter((place): place is Place => Boolean(place.stack?.length));
}
