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
  return /[\\/]node_modules[\\/]/.test(file);
}

/** The user's frames of a stack, or all of it if it has none. */
export function usersFrames(stack: Stack): Stack {
  const users = stack.filter(({ file }) => !isLibraryFile(file));
  return users.length > 0 ? users : stack;
}

/** The folder of the package that a library's file is in. */
export function packageOf(file: string): string {
  return /^.*[\\/]node_modules[\\/](?:@[^\\/]+[\\/])?[^\\/]+[\\/]/.exec(file)?.[0] ?? dirname(file);
}

export function packageNameOf(file: string): string | undefined {
  return /.*node_modules[\\/]((?:@[^\\/]+[\\/])?[^\\/]+)/.exec(file)?.[1]?.replace('\\', '/');
}

/** Does without the URL parser, whose buffers may be in use by the code that a probe has interrupted. */
export function toPath(script: string): string {
  // A data: URL is the module's whole text.
  if (script.startsWith('data:')) return 'data:';
  if (!script.startsWith('file:///')) return script;
  const path = unescapePath(script.replace(/[?#].*/, '').slice('file://'.length));
  return sep === '/' ? path : path.slice(1).replaceAll('/', sep);
}
