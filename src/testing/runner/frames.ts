import { setFrameMapper, type StackFrame } from '../../core/call-site.js';

const PLACE = /^\s*at (?:.*? \()?(.+?):(\d+):(\d+)\)?$/;

/** Jest says so itself, as its sandbox is entered. */
export function mapFramesIfInVitest(): void {
  if ('__vitest_worker__' in globalThis) mapFramesAsRunnerDoes();
}

/** vitest and Jest compile modules themselves, and only their `Error.prepareStackTrace` knows the source maps. */
export function mapFramesAsRunnerDoes(): void {
  setFrameMapper(mapFrame);
}

function mapFrame(raw: NodeJS.CallSite): StackFrame | undefined {
  const script = raw.getFileName() ?? '';
  // What Node loaded itself has a URL, or is a library.
  if (script.startsWith('file:')) return undefined;
  try {
    const text = String(Error.prepareStackTrace?.({ name: 'Error', message: '' }, [raw]));
    const [, file, line, column] = PLACE.exec(text.slice(text.lastIndexOf('\n') + 1)) ?? [];
    if (!file) return undefined;
    // A folder's name may have parentheses of its own.
    return { file: text.includes(`${script}:${line}:`) ? script : file, line: Number(line), column: Number(column) };
  } catch {
    return undefined;
  }
}
