import { findSourceMap } from 'node:module';
import { dirname, sep } from 'node:path';
import { unescape as unescapePath } from 'node:querystring';
import { fileURLToPath } from 'node:url';
import { shared } from './shared.js';

export interface StackFrame {
  file: string;
  line: number;
  column: number;
  function?: string;
}

/** Innermost frame first. */
export type Stack = readonly StackFrame[];

/** A captured stack, left unformatted until `framesOf` is asked. Until then V8 keeps its receivers alive. */
export interface CallSite {
  stack?: unknown;
  frames?: Stack;
  /** The user's call into a library, in case this site is in that library's own continuation of it. */
  fallback?: CallSite;
}

/** Maps a raw frame to its source, for runners that compile code themselves. */
export type FrameMapper = (site: NodeJS.CallSite) => StackFrame | undefined;

const MAX_INTERNED = 5000;
const NO_FRAMES: Stack = [];
const state = shared('call-sites', () => ({
  ownRoots: [] as string[],
  mapper: undefined as FrameMapper | undefined,
  interned: new Map<string, Stack>(),
}));

// In a bundle our code shares the app's file, so there is no folder to leave out.
if (import.meta.url?.endsWith('/core/call-site.js')) {
  state.ownRoots.push(dirname(dirname(fileURLToPath(import.meta.url))) + sep);
}

/** Captures up to `depth` frames below `above`, which is left out with everything that it called. Costs about 3 µs. */
export function captureSite(depth = 12, above: (...args: never[]) => unknown = captureSite): CallSite {
  const site: CallSite = {};
  const limit = Error.stackTraceLimit;
  // Reflect.set, because hardened programs freeze Error.
  Reflect.set(Error, 'stackTraceLimit', depth);
  Error.captureStackTrace(site, above);
  Reflect.set(Error, 'stackTraceLimit', limit);
  return site;
}

export function withFallback(site: CallSite, fallback: CallSite | undefined): CallSite {
  if (fallback && fallback !== site && !site.frames) site.fallback ??= fallback;
  return site;
}

/** V8's own frames of a site. It can be read once, and not after `framesOf`. */
export function rawFramesOf(site: CallSite): NodeJS.CallSite[] {
  const prepare = Error.prepareStackTrace;
  Reflect.set(Error, 'prepareStackTrace', keepRaw);
  try {
    return Array.isArray(site.stack) ? (site.stack as NodeJS.CallSite[]) : [];
  } finally {
    Reflect.set(Error, 'prepareStackTrace', prepare);
  }
}

function keepRaw(_error: Error, frames: NodeJS.CallSite[]): NodeJS.CallSite[] {
  return frames;
}

/**
 * The user's frames of a site, or its libraries' if it has none. Ours and Node's are left out.
 * Equal stacks are the same array.
 */
export function framesOf(site: CallSite | undefined): Stack {
  if (!site) return NO_FRAMES;
  if (!site.frames) {
    const raws = rawFramesOf(site);
    const frames =
      site.fallback && !raws.some(isUsersCall) ? framesOf(site.fallback) : raws.flatMap((raw) => toFrame(raw) ?? []);
    const users = frames.filter((frame) => !isLibraryFile(frame.file));
    site.frames = intern(users.length > 0 ? users : frames);
    // Deleting alone would leave V8's hidden copy of the frames, and with it their receivers.
    site.stack = undefined;
    delete site.stack;
    delete site.fallback;
  }
  return site.frames;
}

/** For an interrupt of Node's own code, which shares buffers with the URL parser that source maps need. */
export function unmappedFramesOf(site: CallSite): Stack {
  return rawFramesOf(site).flatMap((raw) => toFrame(raw, false) ?? []);
}

/** An async frame is only someone who awaits the result, and skips a function that returned the promise. */
function isUsersCall(raw: NodeJS.CallSite): boolean {
  const frame = raw.isAsync() ? undefined : toFrame(raw);
  return frame !== undefined && !isLibraryFile(frame.file);
}

export function isLibraryFile(file: string): boolean {
  return /[\\/]node_modules[\\/]/.test(file);
}

export function isOwnFile(script: string): boolean {
  const file = toPath(script);
  return state.ownRoots.some((root) => file.startsWith(root));
}

export function setFrameMapper(mapper: FrameMapper | undefined): void {
  state.mapper = mapper;
}

function toFrame(raw: NodeJS.CallSite, isMapped = true): StackFrame | undefined {
  const script = raw.getFileName();
  if (!script || script.startsWith('node:')) return undefined;
  const file = toPath(script);
  if (isOwnFile(file)) return undefined;
  const compiled = { file, line: raw.getLineNumber() ?? 0, column: raw.getColumnNumber() ?? 0 };
  const frame = isMapped ? (state.mapper?.(raw) ?? toSource(script, compiled)) : compiled;
  const name = raw.getFunctionName();
  return name ? { ...frame, function: name } : frame;
}

function toSource(script: string, frame: StackFrame): StackFrame {
  const entry = findSourceMap(script)?.findEntry(frame.line - 1, frame.column - 1);
  if (!entry || !('originalSource' in entry) || !entry.originalSource) return frame;
  return { file: toPath(entry.originalSource), line: entry.originalLine + 1, column: entry.originalColumn + 1 };
}

function toPath(script: string): string {
  // A data: URL is the module's whole text.
  if (script.startsWith('data:')) return 'data:';
  if (!script.startsWith('file:///')) return script;
  // Without the URL parser, for the sake of `unmappedFramesOf`.
  const path = unescapePath(script.replace(/[?#].*/, '').slice('file://'.length));
  return sep === '/' ? path : path.slice(1).replaceAll('/', sep);
}

function intern(frames: Stack): Stack {
  const key = frames.map(({ file, line, column }) => `${file}:${line}:${column}`).join('\n');
  const known = state.interned.get(key);
  if (known) return known;
  if (state.interned.size >= MAX_INTERNED) state.interned.clear();
  state.interned.set(key, frames);
  return frames;
}
