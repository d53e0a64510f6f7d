/** A library often opens its socket some ticks after it was called, when the user's line is no longer on the stack. */
import { type CallSite, isLibraryFile, type Stack } from '../../core/call-site.js';
import { shared } from '../../core/shared.js';
import { packageNameOf } from '../../core/stack.js';
import { programFrames } from './origin.js';

const { latest, packagesAt } = shared('pending-library-calls', () => ({
  /** By the package's name. */
  latest: new Map<string, Stack>(),
  packagesAt: new WeakMap<CallSite, string[]>(),
}));

/** `library` is the one that was called, for a site that was captured above its frames. */
export function noteLibraryCall(site: CallSite, library?: string): void {
  if (!hasUsersFrame(site)) return;
  for (const name of packagesOf(site)) latest.set(name, site.frames);
  if (library) latest.set(library, site.frames);
}

/** For a site with none of the user's frames: the user's latest call into a package that is on it. */
export function latestCallBehind(site: CallSite): Stack | undefined {
  if (hasUsersFrame(site)) return undefined;
  const name = packagesOf(site).findLast((each) => latest.has(each));
  return name === undefined ? undefined : latest.get(name);
}

function hasUsersFrame({ frames: [first] }: CallSite): boolean {
  return first !== undefined && !isLibraryFile(first.file);
}

/** Those inside the user's innermost frame. */
function packagesOf(site: CallSite): string[] {
  if (!packagesAt.has(site)) {
    const frames = programFrames(site);
    const users = frames.findIndex(({ file }) => !isLibraryFile(file));
    packagesAt.set(site, [
      ...new Set(frames.slice(0, users < 0 ? undefined : users).flatMap(({ file }) => packageNameOf(file) ?? [])),
    ]);
  }
  return packagesAt.get(site)!;
}
