/** Reaches the Jest that is running, which may not be the one that an import from here would find. */
import { createRequire } from 'node:module';
import { FuturelockError } from '../../core/errors.js';

const { cache } = createRequire(import.meta.url);
const found = new Map<string, string>();

/** A file of `name`, a package that Jest has loaded outside its sandbox. */
export function loadedFileOf(name: string): string {
  const file =
    found.get(name) ?? Object.keys(cache).find((path) => path.replaceAll('\\', '/').includes(`/${name}/build/`));
  if (!file) {
    throw new FuturelockError(
      'ERR_FUTURELOCK_UNSUPPORTED_RUNNER',
      `futurelock/jest needs Jest 29 or later with its default test runner, but ${name} is not loaded. Name it in Jest's config.`,
    );
  }
  found.set(name, file);
  return file;
}

/** One of the packages that jest-runner depends on. */
export function fromJest<Exports>(name: string): Exports {
  return createRequire(loadedFileOf('jest-runner'))(name) as Exports;
}
