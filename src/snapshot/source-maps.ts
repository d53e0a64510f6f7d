import { readFileSync, statSync } from 'node:fs';
import { SourceMap } from 'node:module';
import { fileURLToPath, pathToFileURL, URL } from 'node:url';
import { isLibraryFile, type Stack, type StackFrame } from '../core/call-site.js';
import type { Snapshot } from './graph.js';

interface FileMap {
  map: SourceMap;
  /** What the map's sources are relative to. */
  base: URL;
}

const MAX_FILES = 200;
const MAX_BYTES = 64 << 20;
const maps = new Map<string, FileMap | undefined>();

/** Maps the frames of compiled files to their sources, which Node does only under `--enable-source-maps`. */
export function mapSnapshot(snapshot: Snapshot): Snapshot {
  const mapped = new Map<Stack, Stack>();
  const map = (stack: Stack): Stack => {
    if (!mapped.has(stack)) mapped.set(stack, mapStack(stack));
    return mapped.get(stack)!;
  };
  const nodes = snapshot.nodes.map((original) => {
    const node = { ...original };
    if (node.stack) node.stack = map(node.stack);
    if (node.type === 'resource' && node.knownSites) node.knownSites = node.knownSites.map(map);
    if (node.type === 'hold' && node.parkedAt) node.parkedAt = map(node.parkedAt);
    if (node.type === 'hold' && node.stoppedAt) node.stoppedAt = map(node.stoppedAt);
    return node;
  });
  return { ...snapshot, nodes };
}

export function mapStack(stack: Stack): Stack {
  const frames = stack.map(mapFrame);
  // Only now can the libraries in a bundle, ourselves among them, be told from the user's code.
  const users = frames.filter(({ file }) => !isLibraryFile(file));
  return users.length > 0 ? users : frames;
}

function mapFrame(frame: StackFrame): StackFrame {
  const found = mapOf(frame.file);
  const entry = found?.map.findEntry(frame.line - 1, frame.column - 1);
  if (!found || !entry || !('originalSource' in entry) || !entry.originalSource) return frame;
  try {
    const source = new URL(entry.originalSource, found.base);
    const file = source.protocol === 'file:' ? fileURLToPath(source) : source.href;
    return { ...frame, file, line: entry.originalLine + 1, column: entry.originalColumn + 1 };
  } catch {
    return frame;
  }
}

function mapOf(file: string): FileMap | undefined {
  if (!/\.[cm]?js$/.test(file)) return undefined;
  if (!maps.has(file)) {
    if (maps.size >= MAX_FILES) maps.clear();
    maps.set(file, readMap(pathToFileURL(file)));
  }
  return maps.get(file);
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
    return { map: new SourceMap({ ...payload, sourcesContent: [] }), base: new URL(root, location) };
  } catch {
    // With a missing or broken map, the compiled line is the best that there is.
    return undefined;
  }
}

function read(file: URL): string {
  const stats = statSync(file);
  return stats.isFile() && stats.size <= MAX_BYTES ? readFileSync(file, 'utf8') : '';
}
