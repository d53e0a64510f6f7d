/** Reads the program's source, to learn which names its programmer wrote. */
import { shownEvent, shownPath } from '../core/built-names.js';
import { isLibraryFile, type Stack } from '../core/stack.js';
import { view } from './peek.js';

/** About 50 ms. Each of a thousand requests may have a path of its own, and a bundle may be many megabytes. */
const MAX_CHARACTERS_SEARCHED = 200_000_000;
const MAX_DECIDED = 2000;

/** A name that was once shown stays so, whatever a later look has time for. */
const decided = new Map<string, string>();

/** For one look, during which each file is read at most once. */
export class ProgramText {
  readonly #texts = new Map<string, string>();
  #charactersLeft = MAX_CHARACTERS_SEARCHED;

  /** Where nobody knows who listened, as when the listener is a resolver, any of the user's files may have the name. */
  event(name: string, listenedAt: Stack): string {
    return shownEvent(name, () => this.#read(listenedAt.length > 0 ? filesOf(listenedAt) : usersFiles()));
  }

  /** A path that a client sent. */
  path(path: string, handledAt: Stack): string {
    const key = `${handledAt[0]?.file}\0${path}`;
    const shown = decided.get(key) ?? shownPath(path, () => this.#read(filesOf(handledAt)));
    return shown === path ? remember(key, shown) : shown;
  }

  /** A router's pattern, whose prefixes may be written anywhere in the program, or be the names of its folders. */
  pattern(pattern: string, handledAt: Stack): string {
    const files = function* (): Generator<string> {
      yield* filesOf(handledAt);
      yield* usersFiles();
    };
    const shown = decided.get(pattern) ?? shownPath(pattern, () => this.#read(files()));
    // A search that was cut short has decided nothing.
    return shown === pattern || this.#charactersLeft > 0 ? remember(pattern, shown) : shown;
  }

  *#read(files: Iterable<string>): Generator<string> {
    for (const file of files) {
      if (this.#charactersLeft <= 0) return;
      const text = this.#texts.get(file) ?? `${file}\n${view().textOf(file)}`;
      this.#texts.set(file, text);
      this.#charactersLeft -= text.length;
      yield text;
    }
  }
}

function remember(key: string, shown: string): string {
  if (decided.size >= MAX_DECIDED) decided.clear();
  decided.set(key, shown);
  return shown;
}

function filesOf(stack: Stack): Set<string> {
  return new Set(stack.map(({ file }) => file));
}

/** JSON is left out, since that is where a program keeps its secrets. */
function* usersFiles(): Generator<string> {
  for (const file of view().files()) if (/\.[cm]?[jt]sx?$/.test(file) && !isLibraryFile(file)) yield file;
}
