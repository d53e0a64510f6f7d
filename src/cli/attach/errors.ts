import { FuturelockError } from '../../core/errors.js';

/** The process was not touched. */
export function refusal(pid: number, reason: string): FuturelockError {
  return new FuturelockError('ERR_FUTURELOCK_ATTACH_REFUSED', `Not attaching to process ${pid}: ${reason}`);
}

export function failure(message: string, cause?: unknown): FuturelockError {
  return new FuturelockError('ERR_FUTURELOCK_ATTACH_FAILED', message, { cause });
}

export const LOST = 'ERR_FUTURELOCK_ATTACH_LOST';

export function connectionLost(
  message = 'The inspector closed the connection before it had answered.',
): FuturelockError {
  return new FuturelockError(LOST, message);
}
