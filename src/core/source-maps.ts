/** Maps frames of compiled files to their sources, with the maps that Node has loaded or with those on disk. */
import { existsSync, readFileSync, statSync } from 'node:fs';
import { findSourceMap, SourceMap } from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL, URL } from 'node:url';
import { functionNameAt } from './function-names.js';
import { isLibraryFile, packageOf, type Stack, type StackFrame, toPath, usersFrames } from './stack.js';

/** A frame that has yet to be mapped may say where its function starts, since a minifier takes the name away. */
export type CompiledFrame = StackFrame & { start?: [line: number, column: number] };

interface FileMap {
  map: SourceMap;
  /** What the map's sources are relative to. */
  base: URL;
  /** The text of each source, by the name that the map gives it. */
  texts(source: string): string | undefined;
}

const MAX_FILES = 200;
const MAX_BYTES = 64 << 20;
const onDisk = new Map<string, FileMap | undefined>();
const inNode = new WeakMap<SourceMap, FileMap>();

/** With the map that Node has for `script`, as under `--enable-source-maps` or tsx. Undefined if it has none. */
export function mapLoadedFrame(script: string, frame: CompiledFrame): StackFrame | undefined {
  const map = findSourceMap(script);
  if (!map) return undefined;
  if (!inNode.has(map)) inNode.set(map, withTexts(map, map.payload, pathToFileURL(frame.file)));
  return mapFrame(frame, inNode.get(map));
}

/** With the maps on disk. Reading one may take long, so this is for the watchdog's thread and for commands. */
export function mapStack(stack: readonly CompiledFrame[]): Stack {
  // Only now can the libraries in a bundle, ourselves among them, be told from the user's code.
  return usersFrames(stack.map((frame) => mapFrame(frame, mapOnDisk(frame.file))));
}

function mapFrame({ start, ...frame }: CompiledFrame, found: FileMap | undefined): StackFrame {
  const entry = found && entryAt(found, frame.line, frame.column);
  const file = entry && pathOf(entry.originalSource, found.base);
  // Some libraries' maps name files outside their package, which would pass for the user's.
  if (!file || (isLibraryFile(frame.file) && !file.startsWith(packageOf(frame.file)))) return frame;
  const name = start ? sourceName(frame.function, entryAt(found, ...start), found) : frame.function;
  return { file, line: entry.originalLine + 1, column: entry.originalColumn + 1, ...(name && { function: name }) };
}

type Entry = ReturnType<SourceMap['findEntry']> & {
  originalSource: string;
  originalLine: number;
  originalColumn: number;
};

function entryAt({ map }: FileMap, line: number, column: number): Entry | undefined {
  const entry = map.findEntry(line - 1, column - 1) as Partial<Entry>;
  return entry.originalSource ? (entry as Entry) : undefined;
}

/** A compiled name that the source has nowhere is a minifier's, and would mislead. */
function sourceName(compiled: string | undefined, start: Entry | undefined, found: FileMap): string | undefined {
  const text = start && found.texts(start.originalSource);
  if (!text) return compiled;
  const name = functionNameAt(text, start.originalLine + 1, start.originalColumn + 1);
  return name ?? (compiled && text.split(/[^\p{ID_Continue}$#]+/u).includes(compiled) ? compiled : undefined);
}

function pathOf(source: string, base: URL): string | undefined {
  const [, inProject] = /^webpack:\/\/[^/]*\/([^?]*)/.exec(source) ?? [];
  if (inProject === undefined) return URL.canParse(source, base.href) ? toPath(new URL(source, base).href) : undefined;
  // webpack names its own runtime as a source too.
  if (inProject.startsWith('webpack/')) return join(process.cwd(), 'node_modules', inProject);
  for (let folder = dirname(toPath(base.href)); folder !== dirname(folder); folder = dirname(folder)) {
    if (existsSync(join(folder, inProject))) return join(folder, inProject);
  }
  return join(process.cwd(), inProject);
}

function mapOnDisk(file: string): FileMap | undefined {
  if (!/\.[cm]?js$/.test(file)) return undefined;
  if (!onDisk.has(file)) {
    if (onDisk.size >= MAX_FILES) onDisk.clear();
    onDisk.set(file, readMap(pathToFileURL(file)));
  }
  return onDisk.get(file);
}

function readMap(script: URL): FileMap | undefined {
  try {
    const source = read(script);
    const link = /^\/\/# sourceMappingURL=(\S+)\s*$/.exec(source.slice(source.lastIndexOf('//# sourceMappingURL=')));
    if (!link) return undefined;
    const inline = /^data:[^,]*;base64,(.*)/.exec(link[1]!);
    const location = inline ? script : new URL(link[1]!, script);
    const payload = JSON.parse(inline ? Buffer.from(inline[1]!, 'base64').toString() : read(location));
    const root = payload.sourceRoot ? String(payload.sourceRoot).replace(/\/?$/, '/') : '';
    return withTexts(new SourceMap({ ...payload, sourcesContent: [] }), payload, new URL(root, location));
  } catch {
    // With a missing or broken map, the compiled line is the best that there is.
    return undefined;
  }
}

function withTexts(map: SourceMap, payload: { sources?: string[]; sourcesContent?: string[] }, base: URL): FileMap {
  const { sources = [], sourcesContent } = payload;
  const texts = (source: string): string | undefined => {
    try {
      return sourcesContent?.[sources.indexOf(source)] ?? read(pathOf(source, base)!);
    } catch {
      return undefined;
    }
  };
  return { map, base, texts };
}

function read(file: URL | string): string {
  const stats = statSync(file);
  return stats.isFile() && stats.size <= MAX_BYTES ? readFileSync(file, 'utf8') : '';
}
