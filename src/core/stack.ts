import { dirname, sep } from 'node:path';
import { unescape as unescapePath } from 'node:querystring';

export interface StackFrame {
  file: string;
  line: number;
  column: number;
  function?: string;
}

/** Innermost frame first. */
export type Stack = readonly StackFrame[];

export function isLibraryFile(file: string): boolean {
  return packageStartIn(file) > 0;
}

/** The user's frames of a stack, or all of it if it has none. */
export function usersFrames(stack: Stack): Stack {
  const users = stack.filter(({ file }) => !isLibraryFile(file));
  return users.length > 0 ? users : stack;
}

/** The folder of the package that a library's file is in. */
export function packageOf(file: string): string {
  const name = packageNameOf(file);
  const folder = name ? file.slice(0, packageStartIn(file) + name.length + 1) : file;
  return folder.length < file.length ? folder : dirname(file);
}

export function packageNameOf(file: string): string | undefined {
  const start = packageStartIn(file);
  if (start === 0) return undefined;
  const inside = file.slice(start).replaceAll('\\', '/');
  return inside.split('/', inside.startsWith('@') ? 2 : 1).join('/');
}

/** Does without the URL parser, whose buffers may be in use by the code that a probe has interrupted. */
export function toPath(script: string): string {
  // A data: URL is the module's whole text.
  if (script.startsWith('data:')) return 'data:';
  if (!script.startsWith('file:///')) return script;
  const path = unescapePath(script.split('#', 1)[0]!.split('?', 1)[0]!.slice('file://'.length));
  return sep === '/' ? path : path.slice(1).replaceAll('/', sep);
}

/** Where the name of the innermost package begins, or zero. No regular expression, which would change `RegExp.$1`. */
function packageStartIn(file: string): number {
  const at = Math.max(file.lastIndexOf('/node_modules/'), file.lastIndexOf('\\node_modules\\'));
  return at < 0 ? 0 : at + '/node_modules/'.length;
}
