/** Stable across releases and across copies of the package, where `instanceof` fails. */
export type ErrorCode = `ERR_FUTURELOCK_${string}`;

/** The base of every error that this package throws. */
export class FuturelockError extends Error {
  override name = 'FuturelockError';
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}
