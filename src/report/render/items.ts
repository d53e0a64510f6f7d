/** The parts that findings and pending entries are told in, and how to cut from a stack what the reader has seen already. */
import type { Stack } from '../../core/call-site.js';
import { isSameLine } from '../../diagnose/lines.js';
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

/** Leaves out a frame on the same line as the one before it, and the callers that `shown` has just listed. */
export function distinctLines(stack: Stack = [], shown: Stack = []): Stack {
  let common = 0;
  while (common < stack.length && isSameLine(stack.at(-1 - common), shown.at(-1 - common))) common++;
  // A party may have gone back to one of its callers, which is worth a line.
  const own = common === shown.length && common === stack.length ? 0 : Math.max(1, stack.length - common);
  return stack.slice(0, own).filter((frame, index) => !isSameLine(frame, stack[index - 1]));
}

/** Two parties often go through one helper. The line that tells them apart is the one that called it. */
export function fromDifference(stack: Stack = [], other: Stack = []): Stack {
  const first = stack.findIndex((frame, index) => !isSameLine(frame, other[index]));
  return stack.slice(Math.max(0, first));
}

/** The first frame, and its callers up to the first whose line `shown` has. */
export function untilShown(stack: Stack, shown: Stack): Stack {
  const known = stack.findIndex((frame, index) => index > 0 && shown.some((other) => isSameLine(frame, other)));
  return stack.slice(0, known < 0 ? undefined : known);
}
