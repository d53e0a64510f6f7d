/** Maps frames of compiled files to their sources, with the maps that Node has loaded or with those on disk. */
import { existsSync, statSync } from 'node:fs';
import { findSourceMap, type SourceMap, type SourceMapping } from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL, URL } from 'node:url';
import { functionNameAt } from './function-names.js';
import { unlessGone } from './gone.js';
import { MAX_TEXT_BYTES, type Origin, readBounded, readSourceMap, type SourceMapFile } from './source-map-file.js';
import { isLibraryFile, packageNameOf, packageOf, type Stack, type StackFrame, toPath, usersFrames } from './stack.js';

/** A frame that has yet to be mapped may say where its function starts, since a minifier takes the name away. */
export type CompiledFrame = StackFrame & { start?: [line: number, column: number] };

const MAX_FILES = 200;
const MAX_SCRIPTS = 10_000;
/** Node parses a map when it is first asked for it, into about a hundred times the script's size. */
const MAX_BYTES_FOR_NODE = 128 << 10;
const onDisk = new Map<string, SourceMapFile | undefined>();
const inText = new Map<string, SourceMapFile | undefined>();
/** Asking Node takes as long as capturing a stack, and it loads no maps while they are off. */
const notInNode = new Set<string>();
const inNode = new WeakMap<SourceMap, SourceMapFile>();

/** With the map that Node has for `script`, as under `--enable-source-maps` or tsx. Undefined if it has none. */
export function mapLoadedFrame(script: string, frame: CompiledFrame): StackFrame | undefined {
  const hasMaps = process.sourceMapsEnabled || Boolean(process.env.NODE_V8_COVERAGE);
  if (!hasMaps && notInNode.has(script)) return undefined;
  const isLarge = hasMaps && (unlessGone(() => statSync(frame.file).size) ?? 0) > MAX_BYTES_FOR_NODE;
  const map = (isLarge && mapOnDisk(frame.file)) || mapInNode(script, frame.file);
  if (!map && !hasMaps && notInNode.size < MAX_SCRIPTS) notInNode.add(script);
  return map && mapFrame(frame, map);
}

/** With the maps on disk. Reading one may take long, so this is for the watchdog's thread and for commands. */
export function mapStack(stack: readonly CompiledFrame[]): Stack {
  // Only now can the libraries in a bundle, ourselves among them, be told from the user's code.
  return usersFrames(stack.map((frame) => mapFrame(frame, mapOnDisk(frame.file))));
}

/** With the map that the script's `text` links to, which under a compiling loader is not the text on disk. */
export function mapFrameWithText(frame: CompiledFrame, text: () => string | undefined): StackFrame {
  // Vite's module runners, and so vitest, wrap a module in a function, which closes on a line after the link.
  const map = mapOf(frame.file, inText, () => Buffer.from(text()!.replace(/\n[)};]{1,4}$/, '')));
  return mapFrame(frame, map ?? mapOnDisk(frame.file));
}

function mapFrame({ start, ...frame }: CompiledFrame, map: SourceMapFile | undefined): StackFrame {
  const origin = map?.originOf(frame.line - 1, frame.column - 1);
  const file = origin && pathOf(origin.source, map!.base);
  // Some libraries' maps name files outside their package, which would pass for the user's.
  if (!file || (isInPackage(frame.file) && !file.startsWith(packageOf(frame.file)))) return frame;
  const begins = start && map!.originOf(start[0] - 1, start[1] - 1);
  const name = begins ? sourceName(frame.function, begins, map!.base) : frame.function;
  return { file, line: origin.line + 1, column: origin.column + 1, ...(name && { function: name }) };
}

/** No package's name begins with a dot. Such a folder holds what a tool has compiled, such as Vite's config. */
function isInPackage(file: string): boolean {
  return isLibraryFile(file) && !packageNameOf(file)?.startsWith('.');
}

/** A compiled name that the source has nowhere is a minifier's, and would mislead. */
function sourceName(compiled: string | undefined, start: Origin, base: URL): string | undefined {
  const text = unlessGone(() => start.text() ?? readBounded(pathOf(start.source, base)!, MAX_TEXT_BYTES).toString());
  if (!text) return compiled;
  const name = functionNameAt(text, start.line + 1, start.column + 1);
  return name ?? (compiled && text.split(/[^\p{ID_Continue}$#]+/u).includes(compiled) ? compiled : undefined);
}

function pathOf(source: string, base: URL): string | undefined {
  const inProject = pathsInProject(source);
  if (!inProject) return URL.canParse(source, base.href) ? toPath(new URL(source, base).href) : undefined;
  // webpack names its own runtime as a source too.
  const runtime = inProject.find((path) => path.startsWith('webpack/'));
  if (runtime) return join(process.cwd(), 'node_modules', runtime);
  for (const path of inProject) {
    for (let folder = dirname(toPath(base.href)); folder !== dirname(folder); folder = dirname(folder)) {
      if (existsSync(join(folder, path))) return join(folder, path);
    }
  }
  return join(process.cwd(), inProject[0]!);
}

/** What a bundler's own URL may mean, from the project's root, likeliest first. Undefined for any other source. */
function pathsInProject(source: string): string[] | undefined {
  const [, byTurbopack] = /^turbopack:\/+(?:\[|%5B)project(?:\]|%5D)\/(.*)/.exec(source) ?? [];
  if (byTurbopack) return [byTurbopack];
  const [, scope, path] = /^webpack:\/\/(@?)[^/]*\/([^?]*)/.exec(source) ?? [];
  if (path === undefined) return undefined;
  // The package's name comes first, and has two parts if it has a scope. Node drops the @ from the maps that it loads.
  const afterName = path.slice(path.indexOf('/') + 1);
  return scope ? [afterName] : [path, afterName];
}

function mapOnDisk(file: string): SourceMapFile | undefined {
  return /\.[cm]?js$/.test(file) ? mapOf(file, onDisk, () => readBounded(file)) : undefined;
}

function mapOf(file: string, known: typeof onDisk, code: () => Buffer): SourceMapFile | undefined {
  if (!known.has(file)) {
    if (known.size >= MAX_FILES) known.clear();
    // With a missing or broken map, the compiled line is the best that there is.
    const map = unlessGone(() => readSourceMap(pathToFileURL(file), code()));
    known.set(file, map);
  }
  return known.get(file);
}

function mapInNode(script: string, file: string): SourceMapFile | undefined {
  const map = findSourceMap(script);
  if (!map || inNode.has(map)) return map && inNode.get(map);
  const { sources = [], sourcesContent } = map.payload;
  const originOf = (line: number, column: number): Origin | undefined => {
    const { originalSource: source, originalLine, originalColumn } = map.findEntry(line, column) as SourceMapping;
    const text = (): string | undefined => sourcesContent?.[sources.indexOf(source)];
    return source ? { source, line: originalLine, column: originalColumn, text } : undefined;
  };
  inNode.set(map, { base: pathToFileURL(file), sources, originOf });
  return inNode.get(map);
}
