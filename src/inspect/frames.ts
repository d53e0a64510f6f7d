import { siteOf, type StackFrame } from '../core/call-site.js';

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
