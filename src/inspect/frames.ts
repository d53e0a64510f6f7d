import { siteOf, type StackFrame } from '../core/call-site.js';
import type { Awaited, WaitFact } from '../snapshot/facts.js';

/** One function of a chain of awaits. Ours have none of these fields. */
export interface Link {
  frame?: StackFrame;
  /** Where the function begins. */
  start?: StackFrame;
  /** For one of Node's: `fetch`, `fs/promises.readFile`. */
  api?: string;
}

/** For a chain that begins with its innermost function. Nothing if all of it is Node's or ours. */
export function waitOf(links: readonly Link[], count: number, on: Awaited | undefined): WaitFact | undefined {
  const shown = links.filter(({ frame }) => frame);
  if (shown.length === 0) return undefined;
  // Of Node's functions under the first frame that is shown, the outermost is the one that was called.
  const api = links.slice(0, links.indexOf(shown[0]!)).findLast((link) => link.api)?.api;
  return {
    stack: shown.map(({ frame }) => frame!),
    functions: shown.map(({ start, frame }) => start ?? frame!),
    count,
    on: api ? { kind: 'promise', stack: [], ...on, api } : on,
  };
}

/** What to call a function in one of Node's own scripts. */
export function apiOf(script: string, name: string | null | undefined): string | undefined {
  if (script.includes('undici') || name === 'fetch') return name || 'fetch';
  return name ? `${script.replace(/^node:(internal\/)?/, '')}.${name}` : undefined;
}

/** A call site as a report shows it. Node's frames and ours have none. */
export function frameOf(raw: NodeJS.CallSite): StackFrame | undefined {
  return siteOf([raw]).frames[0];
}

/** The same for a place in a script, where lines and columns count from one. */
export function frameAt(script: string, line: number, column: number, name?: string | null): StackFrame | undefined {
  return frameOf(new Place(script, line, column, name || null) as unknown as NodeJS.CallSite);
}

/** As much of a call site as source mappers read. */
class Place {
  constructor(
    private readonly script: string,
    private readonly line: number,
    private readonly column: number,
    private readonly name: string | null,
  ) {}

  getFileName(): string {
    return this.script;
  }
  getScriptNameOrSourceURL(): string {
    return this.script;
  }
  getLineNumber(): number {
    return this.line;
  }
  getColumnNumber(): number {
    return this.column;
  }
  getFunctionName(): string | null {
    return this.name;
  }
  /** Only a key, which no real frame has. */
  getPosition(): number {
    return -(this.line * 2 ** 26 + this.column);
  }
  getEnclosingLineNumber(): number {
    return this.line;
  }
  getEnclosingColumnNumber(): number {
    return this.column;
  }
  isAsync(): boolean {
    return false;
  }
  isToplevel(): boolean {
    return true;
  }
  isNative(): boolean {
    return false;
  }
  isEval(): boolean {
    return false;
  }
  isConstructor(): boolean {
    return false;
  }
}
