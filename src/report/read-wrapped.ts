/** Undoes what a terminal has done to long JSON lines. */

/** Characters that take two columns of a terminal. */
const WIDE = /[\p{Emoji_Presentation}\p{Script=Han}\p{Script=Hiragana}\p{Script=Katakana}\p{Script=Hangul}]/gu;

/**
 * Rejoins each JSON object that a terminal has broken at a fixed width. A piece that is one column short has lost a space at
 * its end. Any other wrapping is left as it is, since it does not say which spaces were there.
 */
export function unwrapped(lines: readonly string[]): string[] {
  const result: string[] = [];
  for (let start = 0; start < lines.length;) {
    const pieces = piecesFrom(lines, start);
    const end = start + pieces.count;
    if (pieces.joined === undefined) while (start < end) result.push(lines[start++]!);
    else result.push(pieces.joined);
    start = end;
  }
  return result;
}

function piecesFrom(lines: readonly string[], start: number): { count: number; joined?: string } {
  const first = lines[start]!;
  const opening = first.search(/\{(?:"|$)/);
  const braces = new Braces();
  // Indented JSON is meant to be on many lines.
  if (opening < 0 || lines[start + 1]?.startsWith('  ') || braces.closeIn(first.slice(opening))) return { count: 1 };
  const width = Math.max(widthOf(first), widthOf(lines[start + 1] ?? ''));
  let joined = first;
  for (let at = start + 1; at < lines.length; at++) {
    const missing = width - widthOf(lines[at - 1]!);
    const line = lines[at]!;
    if (missing < 0 || missing > 1 || line.startsWith('  ')) return { count: at - start };
    // A wide character that does not fit moves to the next line whole.
    const hasLostSpace = missing === 1 && widthOf([...line.slice(0, 2)][0] ?? '') < 2;
    joined += (hasLostSpace ? ' ' : '') + line;
    if (braces.closeIn(line)) return { count: at - start + 1, joined };
  }
  return { count: lines.length - start };
}

function widthOf(line: string): number {
  return line.replace(WIDE, '..').length;
}

/** Follows the nesting of one JSON object through its pieces. */
class Braces {
  #depth = 0;
  #isInString = false;
  #isEscaped = false;

  closeIn(piece: string): boolean {
    for (let at = 0; at < piece.length; at++) {
      const character = piece[at];
      if (this.#isEscaped) this.#isEscaped = false;
      else if (character === '\\') this.#isEscaped = true;
      else if (character === '"') this.#isInString = !this.#isInString;
      else if (this.#isInString) continue;
      else if (character === '{') this.#depth++;
      else if (character === '}' && --this.#depth === 0) return true;
    }
    return false;
  }
}
