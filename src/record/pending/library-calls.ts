/** A library often opens its socket some ticks after it was called, when the user's line is no longer on the stack. */
import { type CallSite, isLibraryFile, type Stack } from '../../core/call-site.js';
import { shared } from '../../core/shared.js';
import { packageOf } from '../../core/stack.js';
import { programFrames } from './origin.js';

const { latest, packagesAt } = shared('pending-library-calls', () => ({
  /** By the package's folder. */
  latest: new Map<string, Stack>(),
  packagesAt: new WeakMap<CallSite, string[]>(),
}));

export function noteLibraryCall(site: CallSite): void {
  const packages = packagesOf(site);
  if (packages.length > 0 && hasUsersFrame(site)) for (const folder of packages) latest.set(folder, site.frames);
}

/** For a site with none of the user's frames: the user's latest call into a package that is on it. */
export function latestCallBehind(site: CallSite): Stack | undefined {
  if (hasUsersFrame(site)) return undefined;
  const folder = packagesOf(site).findLast((each) => latest.has(each));
  return folder === undefined ? undefined : latest.get(folder);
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
      ...new Set(frames.slice(0, users < 0 ? undefined : users).map(({ file }) => packageOf(file))),
    ]);
  }
  return packagesAt.get(site)!;
}
