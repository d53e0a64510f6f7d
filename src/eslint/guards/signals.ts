// Some locks can be released by anyone, through the lock itself. Then acquires and releases need not come in pairs.
import { ancestors, contains, isFunction, loopAround, ownerOf } from '../analysis/ast.js';
import type { Site } from '../analysis/frame.js';
import type { Hold } from './holds.js';
import { requestsLike, type Request } from './requests.js';

/** The releases of a resource that do not say which guard they end, anywhere in the file. */
export function anonymousReleases(request: Request): Request[] {
  const namesItem = ({ node }: Request): boolean => Boolean(request.guard?.isUsable) && node.arguments.length > 0;
  return requestsLike(request).filter((other) => other.role === 'release' && !namesItem(other));
}

/** Whether the holder is not meant to release what it takes. `releases` are those that it does make. */
export function isSignal({ request, node, grant }: Hold, releases: Site[], keepsGuard: boolean): boolean {
  const { type, capacity } = request.resource;
  if (!Object.hasOwn(type.methods, 'release')) return false;
  // Undoing a failed start, or giving back many at once, is not the other half of a pair.
  const isOtherHalf = (release: Site): boolean => {
    const loop = loopAround(release.node);
    return (!loop || contains(loop, node)) && ![...ancestors(release.node)].some(({ type }) => type === 'CatchClause');
  };
  if (capacity === 0 || (!keepsGuard && !releases.some(isOtherHalf))) return true;

  const acquires = requestsLike(request).filter(({ role }) => role === 'acquire');
  const acquirers = acquires.map((acquire) => ownerOf(acquire.node));
  return anonymousReleases(request).some((release) => {
    if (!grant) return !releases.some((own) => own.node === release.node);
    return !acquirers.some(
      (owner) => owner === ownerOf(release.node) || (isFunction(owner) && contains(owner, release.node)),
    );
  });
}
