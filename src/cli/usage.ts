import { FuturelockError } from '../core/errors.js';

export const USAGE_CODE = 'ERR_FUTURELOCK_USAGE';

export function usageError(problem: string, usage: string): FuturelockError {
  return new FuturelockError(USAGE_CODE, `${problem}\n${usage}`);
}
