/** generic-pool and tarn both keep an object for each request, and answer through its `resolve` and `reject`. */
import { intercept, type TrackedClaim } from '../../record/index.js';
import { isFirstPatch } from '../intercept.js';
import { lend } from '../loans.js';

export interface PoolRequest<Pool extends object = object> {
  pool: Pool;
  claim: TrackedClaim;
}

const requests = new WeakMap<object, PoolRequest>();

/** Lends whatever the library resolves `pending` with. `rejection` is what a `reject` means in this library. */
export function watchRequest(pending: object, request: PoolRequest, rejection: 'timedOut' | 'ended'): void {
  requests.set(pending, request);
  const prototype = Object.getPrototypeOf(pending) as object;
  if (!isFirstPatch(prototype)) return;
  intercept<object>(prototype, {
    resolve(call) {
      const answered = requests.get(call.self);
      if (answered) lend(answered.pool, call.args[0], answered.claim);
    },
    reject(call) {
      const claim = claimOf(call.self);
      if (claim?.state === 'waiting') claim[rejection]();
    },
  });
}

export function claimOf(pending: object): TrackedClaim | undefined {
  return requests.get(pending)?.claim;
}
