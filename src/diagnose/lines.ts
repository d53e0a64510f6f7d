/** Stacks as a reader sees them: the user's lines, each once. */
import { isLibraryFile, type Stack, type StackFrame } from '../core/call-site.js';
import { packageNameOf } from '../core/stack.js';

const MAX_FRAMES = 20;

export function hasUserFrame(stack: Stack): boolean {
  return stack.some(({ file }) => !isLibraryFile(file));
}

/** The user's frames, or the libraries' if there are none, with each run of frames on one line cut to its first. */
export function folded(stack: Stack): Stack {
  const frames = hasUserFrame(stack) ? stack.filter(({ file }) => !isLibraryFile(file)) : stack;
  return frames.filter((frame, index) => !isSameLine(frame, frames[index - 1])).slice(0, MAX_FRAMES);
}

/** The package that the user's code called, if the stack begins inside one. */
export function libraryOf(stack: Stack): string | undefined {
  const firstUsers = stack.findIndex(({ file }) => !isLibraryFile(file));
  const file = stack[firstUsers < 0 ? 0 : firstUsers - 1]?.file;
  return file && packageNameOf(file);
}

export function isSameLine(a: StackFrame | undefined, b: StackFrame | undefined): boolean {
  return a !== undefined && a.file === b?.file && a.line === b.line;
}

export function lineKey({ file, line }: StackFrame): string {
  return `${file}:${line}`;
}

export function linesKey(stack: Stack): string {
  return stack.map(lineKey).join('\n');
}
