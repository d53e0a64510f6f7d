import { types } from 'node:util';
import type { Stack, StackFrame } from '../core/call-site.js';
import type { FuturelockError } from '../core/errors.js';
import { inFunction, location, workingDirectory } from '../report/render/phrases.js';
import { mapStack } from '../core/source-maps.js';

/** Gives `error` the user's lines in place of ours, so that a runner shows the code at fault. */
export function pointAt<E extends FuturelockError>(error: E, stack: Stack): E {
  const frames = stack.map(({ file, line, column, function: name }) => {
    const place = `${file}:${line}:${column}`;
    return `\n    at ${name ? `${name} (${place})` : place}`;
  });
  error.stack = `${error.name}: ${error.message}${frames.join('')}`;
  // Or vitest would print every property, and bury the message under the report's graph.
  return Object.defineProperty(error, 'toJSON', {
    value: () => ({ ...error, message: error.message, stack: error.stack }),
  });
}

/** Adds a paragraph to an error's message, and to its stack, which is all that some reporters show. */
export function append<E extends Error>(error: E, paragraph: string): E {
  const frames = error.stack?.match(/\n {4}at .*/g) ?? [];
  error.message += `\n\n${paragraph}`;
  error.stack = `${error.name}: ${error.message}${frames.join('')}`;
  return error;
}

/** An error for a runner's message that is only a string. It has the frames of `origin`, and none of ours. */
export function withExplanation(message: string, explanation: string, origin?: Error): Error {
  return append(Object.assign(new Error(message), { stack: origin?.stack ?? '' }), explanation);
}

/** `src/jobs.ts:12:5 in save` */
export function placeOf(stack: Stack): string {
  const frame: StackFrame | undefined = mapStack(stack)[0];
  return frame ? location(frame, workingDirectory({})) + inFunction(frame) : 'a line that was not recorded';
}

export function messageOf(error: unknown): string {
  return types.isNativeError(error) ? error.message : String(error);
}
