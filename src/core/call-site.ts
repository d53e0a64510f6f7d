/** Captures stacks as plain data. V8's own frames keep their receivers and functions alive, so none is ever stored. */
import { existsSync } from 'node:fs';
import { dirname, sep } from 'node:path';
import { ownRealm } from './own-realm.js';
import { keepingRegExpStatics } from './regexp-statics.js';
import { type CompiledFrame, mapLoadedFrame } from './source-maps.js';
import { isLibraryFile, type Stack, type StackFrame, toPath, usersFrames } from './stack.js';

export { isLibraryFile, type Stack, type StackFrame } from './stack.js';

/** One position in the code. Equal ones are the same object. */
export interface Place {
  /** `engine` is a built-in function of the language, such as `Promise`. */
  readonly whose: 'user' | 'library' | 'node' | 'engine';
  /** Mapped to its source, if Node or the test runner has the map. For the engine, only `function` is known. */
  readonly frame: StackFrame;
  /** The function is not on the stack, but awaits what is. */
  readonly isAsync: boolean;
  /** Its offset in the compiled file. */
  readonly position: number;
  /** Where its function starts in the compiled file. The places of one function share this object. */
  readonly start: { line: number; column: number };
  /** The same, mapped as `frame` is. Only for the user's code and libraries. */
  readonly begins?: StackFrame;
}

/** A captured stack. Equal ones may be the same object. */
export interface CallSite {
  /** The user's frames, or its libraries' if it has none. Equal stacks are the same array. */
  readonly frames: Stack;
  /** Every frame but ours. */
  readonly places?: readonly Place[];
}

/** Maps a raw frame to its source, for runners that compile code themselves. */
export type FrameMapper = (site: NodeJS.CallSite) => StackFrame | undefined;

type Above = (...args: never[]) => unknown;

/** Stacks that begin alike share a path from the root, so that a known one costs no allocation. */
interface Branch {
  place: Place | undefined;
  inner: Branch | undefined;
  outer: Map<Place, Branch> | undefined;
  site: CallSite | undefined;
}

interface Script {
  whose: Place['whose'] | 'ours';
  /** It has a map beside it, with which its frames will be mapped later. */
  hasMap: boolean;
  places: Map<number | string, Place>;
  starts: Map<string, Place['start']>;
}

const MAX_BRANCHES = 50_000;
const NO_FRAMES: Stack = [];
/** In a bundle our code shares the app's file, so there is no folder to leave out. */
const OWN_FOLDER = import.meta.url && dirname(dirname(toPath(import.meta.url))) + sep;
const state = {
  mapper: undefined as FrameMapper | undefined,
  ...nothingKnown(),
};

/** Captures up to `depth` frames below `above`, which is left out with everything that it called. */
export function captureSite(depth = 12, above: Above = captureSite): CallSite {
  return siteOf(captureFrames(depth, above));
}

/** As `captureSite`, but V8's own frames, ours among them. They must not be kept. */
export function captureFrames(depth: number, above: Above = captureFrames): NodeJS.CallSite[] {
  const realm = ownRealm();
  const holder: { stack?: unknown } = new realm.Object();
  realm.Error.stackTraceLimit = depth;
  realm.Error.captureStackTrace(holder, above);
  return Array.isArray(holder.stack) ? (holder.stack as NodeJS.CallSite[]) : [];
}

export function siteOf(raws: readonly NodeJS.CallSite[]): CallSite {
  if (state.branches > MAX_BRANCHES) Object.assign(state, nothingKnown());
  let branch = state.root;
  for (const raw of raws) {
    const place = placeOf(raw);
    if (!place) continue;
    let outer = branch.outer?.get(place);
    if (!outer) {
      (branch.outer ??= new Map()).set(place, (outer = { place, inner: branch, outer: undefined, site: undefined }));
      state.branches++;
    }
    branch = outer;
  }
  return (branch.site ??= siteAt(branch));
}

export function framesOf(site: CallSite | undefined): Stack {
  return site?.frames ?? NO_FRAMES;
}

/** The user's and the libraries' frames, which say which library was called. */
export function programFrames(site: CallSite | undefined): Stack {
  return site?.places?.filter(isPrograms).map(({ frame }) => frame) ?? framesOf(site);
}

export function isPrograms({ whose }: Pick<Script, 'whose'>): boolean {
  return whose === 'user' || whose === 'library';
}

/** The innermost place of a site that is the user's or a library's. */
export function callerAt(site: CallSite | undefined): Place | undefined {
  return site?.places?.find(isPrograms);
}

/** Whether the user's code is on the stack. An async frame only awaits the result. */
export function isUsersCall({ places = [] }: CallSite): boolean {
  return places.some(({ whose, isAsync }) => whose === 'user' && !isAsync);
}

/** `fallback` is the user's call into a library, in case `site` is in that library's own continuation of it. */
export function withFallback(site: CallSite, fallback: CallSite | undefined): CallSite {
  return fallback && site.places && !isUsersCall(site) ? fallback : site;
}

/** A module's own code is a function that starts where its file does. */
export function isTopLevel({ start }: Place): boolean {
  return start.line === 1 && start.column === 1;
}

export function isSameFunction(a: Place | undefined, b: Place | undefined): boolean {
  return a !== undefined && a.whose !== 'engine' && a.start === b?.start;
}

/** For an interrupt of Node's own code, which shares buffers with the URL parser that source maps need. */
export function unmappedFramesOf(raws: readonly NodeJS.CallSite[]): Stack {
  return raws.flatMap((raw) => (isPrograms({ whose: ownerOf(raw.getFileName() ?? '') }) ? compiledFrame(raw) : []));
}

export function isOwnFile(script: string): boolean {
  return Boolean(OWN_FOLDER) && toPath(script).startsWith(OWN_FOLDER);
}

export function setFrameMapper(mapper: FrameMapper | undefined): void {
  Object.assign(state, { mapper }, nothingKnown());
}

function nothingKnown(): { scripts: Map<string, Script>; stacks: Map<string, Stack>; root: Branch; branches: number } {
  const root = { place: undefined, inner: undefined, outer: undefined, site: undefined };
  return { scripts: new Map(), stacks: new Map(), root, branches: 0 };
}

function ownerOf(script: string): Script['whose'] {
  if (script === '') return 'engine';
  if (script.startsWith('node:')) return 'node';
  return isOwnFile(script) ? 'ours' : isLibraryFile(toPath(script)) ? 'library' : 'user';
}

function placeOf(raw: NodeJS.CallSite): Place | undefined {
  const name = raw.getFileName() ?? '';
  let script = state.scripts.get(name);
  if (!script) {
    const whose = ownerOf(name);
    const hasMap = whose === 'user' && existsSync(`${toPath(name)}.map`);
    state.scripts.set(name, (script = { whose, hasMap, places: new Map(), starts: new Map() }));
  }
  if (script.whose === 'ours') return undefined;
  const isAsync = raw.isAsync();
  const key = script.whose === 'engine' ? `${isAsync} ${raw.getFunctionName()}` : raw.getPosition() * 2 + +isAsync;
  let place = script.places.get(key);
  if (!place) script.places.set(key, (place = keepingRegExpStatics(newPlace.bind(undefined, raw, name, script))));
  return place;
}

function newPlace(raw: NodeJS.CallSite, name: string, script: Script): Place {
  const [line, column] = [raw.getEnclosingLineNumber() ?? 0, raw.getEnclosingColumnNumber() ?? 0];
  const start = script.starts.get(`${line}:${column}`) ?? { line, column };
  script.starts.set(`${line}:${column}`, start);
  const compiled = compiledFrame(raw);
  const first = { file: compiled.file, ...start };
  const begins = isPrograms(script) ? (mapLoadedFrame(name, first) ?? first) : undefined;
  const place = {
    whose: script.whose as Place['whose'],
    frame: compiled,
    isAsync: raw.isAsync(),
    position: raw.getPosition(),
    start,
    begins,
  };
  if (!isPrograms(script)) return place;
  const withStart: CompiledFrame = isTopLevel(place) ? compiled : { ...compiled, start: [start.line, start.column] };
  const byRunner = script.whose === 'user' ? state.mapper?.(raw) : undefined;
  const mapped = byRunner ? { ...compiled, ...byRunner } : mapLoadedFrame(name, withStart);
  if (!mapped) return script.hasMap ? { ...place, frame: withStart } : place;
  // A bundle has libraries in it.
  return { ...place, frame: mapped, whose: isLibraryFile(mapped.file) ? 'library' : place.whose };
}

function compiledFrame(raw: NodeJS.CallSite): StackFrame {
  const name = raw.getFunctionName();
  const [line, column] = [raw.getLineNumber() ?? 0, raw.getColumnNumber() ?? 0];
  return { file: toPath(raw.getFileName() ?? ''), line, column, ...(name && { function: name }) };
}

function siteAt(outermost: Branch): CallSite {
  const places: Place[] = [];
  for (let branch = outermost; branch.inner; branch = branch.inner) places.unshift(branch.place!);
  const frames = usersFrames(places.filter(isPrograms).map(({ frame }) => frame));
  const key = frames.map(({ file, line, column }) => `${file}:${line}:${column}`).join('\n');
  if (!state.stacks.has(key)) state.stacks.set(key, frames);
  return { frames: state.stacks.get(key)!, places };
}
