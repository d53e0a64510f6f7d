/** What a thread was running when an inspector's call interrupted it. */
import {
  callerAt,
  captureFrames,
  isLibraryFile,
  isOwnFile,
  siteOf,
  type Stack,
  type StackFrame,
  unmappedFramesOf,
} from './call-site.js';

export interface StackSample {
  stack: Stack;
  /** It is in Node's loader, or evaluating a library's module. */
  isLoading: boolean;
  /** Where it is, if that is inside a library that `stack` has called. */
  inside?: StackFrame;
  /** `loader` is `Atomics.wait` as Node calls it, to wait for the thread that runs module hooks. */
  call?: 'Atomics.wait' | 'loader' | 'regexp';
}

const DEPTH = 40;
/** The other methods of a string take a plain string too. */
const MATCHING = ['match', 'matchAll', 'search', 'replace', 'replaceAll', 'split'];

export function sampleRunningStack(): StackSample {
  const frames = captureFrames(DEPTH, sampleRunningStack);
  const files = frames.map((frame) => (frame.isAsync() ? '' : (frame.getFileName() ?? '')));
  // Source maps need Node's URL parser, which the interrupted code of Node's may be using.
  const isInNode = files.find((file) => file !== '' && !isOwnFile(file))?.startsWith('node:');
  const loaderAt = files.findIndex((file) => file.startsWith('node:internal/modules/'));
  const userAt = files.findIndex((file) => /^(?!node:)./.test(file) && !isOwnFile(file) && !isLibraryFile(file));
  const call = callOf(frames, files);
  const isAsleep = call === 'Atomics.wait' || call === 'loader';
  const site = isInNode ? undefined : siteOf(frames);
  const stack = site?.frames ?? unmappedFramesOf(frames);
  const innermost = callerAt(site)?.frame;
  return {
    stack,
    call,
    inside: innermost === stack[0] ? undefined : innermost,
    // The top level of the program's own module is the program running, and so is whatever it calls.
    isLoading: loaderAt >= 0 && (userAt < 0 || (loaderAt < userAt && !isAsleep)),
  };
}

/** Of the language's own functions, which have no file, the one that the innermost code has called. */
function callOf(frames: NodeJS.CallSite[], files: string[]): StackSample['call'] {
  const caller = files.findIndex((file) => file !== '' && !isOwnFile(file));
  const [type, name] = [frames[caller - 1]?.getTypeName(), frames[caller - 1]?.getFunctionName() ?? ''];
  if (files[caller - 1] !== '') return undefined;
  if (name === 'wait') return files[caller]!.startsWith('node:internal/modules/') ? 'loader' : 'Atomics.wait';
  return type?.startsWith('RegExp') || (type === 'String' && MATCHING.includes(name)) ? 'regexp' : undefined;
}
