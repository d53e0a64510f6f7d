import { parseArgs, type ParseArgsConfig } from 'node:util';
import { FuturelockError } from '../core/errors.js';
import { printable } from '../report/render/phrases.js';

export const USAGE_CODE = 'ERR_FUTURELOCK_USAGE';

export function usageError(problem: string, usage: string): FuturelockError {
  return new FuturelockError(USAGE_CODE, `${problem}\n${usage}`);
}

export function parseFlags<Flags extends ParseArgsConfig['options']>(
  args: string[],
  options: Flags,
  usage: string,
): ReturnType<typeof parseArgs<{ options: Flags; allowPositionals: true }>> {
  try {
    return parseArgs({ args, options, allowPositionals: true });
  } catch (error) {
    // Node goes on to advise on syntax that nobody here wants.
    throw usageError(`${printable((error as Error).message.split(/\.\s/)[0] ?? '')}.`, usage);
  }
}
