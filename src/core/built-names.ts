/**
 * A path or an event's name may be built from users' data, such as a token or an address. So a report shows one only if
 * the programmer wrote it.
 */

export const HIDDEN = '…';

const NODES_EVENTS = new Set(
  `abort aborted beforeExit change clientError close connect connection continue data disconnect drain end error exit
  finish fork goaway line listening lookup message messageerror online open pause pipe readable ready request response
  resume secureConnect secureConnection session socket spawn stream timeout trailers uncaughtException
  unhandledRejection unpipe upgrade warning`.split(/\s+/),
);
const SIGNAL = /^SIG[A-Z]{2,6}[12]?$/;
const WORD_CHARACTER = /[\p{ID_Continue}$]/u;
const MAX_LENGTH = 60;

/** `sources` gives the texts of the code that handles the name. It is called only if needed, and read no further than needed. */
type Sources = () => Iterable<string>;

export function shownEvent(name: string, sources: Sources): string {
  return NODES_EVENTS.has(name) || SIGNAL.test(name) || isWritten(name, sources) ? name : HIDDEN;
}

/** For a path or a router's pattern. Each segment is decided alone: `/hooks/…/:id`. */
export function shownPath(path: string, sources: Sources): string {
  const isShown = (segment: string): boolean => segment === HIDDEN || isWritten(segment.replace(/^[:*]/, ''), sources);
  return path.replace(/[^/]+/g, (segment) => (isShown(segment) ? segment : HIDDEN));
}

/** Whether a source has all of `name`, and not as a part of a longer word. */
function isWritten(name: string, sources: Sources): boolean {
  if (name === '') return true;
  if (name.length > MAX_LENGTH) return false;
  for (const source of sources()) {
    for (let at = source.indexOf(name); at >= 0; at = source.indexOf(name, at + 1)) {
      if (!WORD_CHARACTER.test(source.charAt(at - 1) + source.charAt(at + name.length))) return true;
    }
  }
  return false;
}
