/** What a thread was running when an inspector's call interrupted it. */
import { captureFrames, isLibraryFile, isOwnFile, siteOf, type Stack, unmappedFramesOf } from './call-site.js';

export interface StackSample {
  stack: Stack;
  /** It is in Node's loader, or evaluating a library's module. */
  isLoading: boolean;
}

const DEPTH = 40;

export function sampleRunningStack(): StackSample {
  const frames = captureFrames(DEPTH, sampleRunningStack);
  const files = frames.map((frame) => (frame.isAsync() ? '' : (frame.getFileName() ?? '')));
  // Source maps need Node's URL parser, which the interrupted code of Node's may be using.
  const isInNode = files.find((file) => file !== '' && !isOwnFile(file))?.startsWith('node:');
  const loaderAt = files.findIndex((file) => file.startsWith('node:internal/modules/'));
  const userAt = files.findIndex((file) => /^(?!node:)./.test(file) && !isOwnFile(file) && !isLibraryFile(file));
  // As when `register()` waits for the loader's thread.
  const isAsleep = frames.some((frame) => frame.getFunctionName() === 'wait' && !frame.getFileName());
  return {
    stack: isInNode ? unmappedFramesOf(frames) : siteOf(frames).frames,
    // The top level of the program's own module is the program running, and so is whatever it calls.
    isLoading: loaderAt >= 0 && (userAt < 0 || (loaderAt < userAt && !isAsleep)),
  };
}
