// eslint-disable-next-line @typescript-eslint/no-explicit-any -- each adapter states the shape that it expects
export type Exports = any;

export interface FileAdapter {
  /**
   * Called once for each copy of the file, as soon as it has been evaluated. It may throw if the file is not as expected.
   * A CommonJS file's `module.exports` is replaced by what it returns, if anything. It `isLate` if the program
   * already has the exports.
   */
  patch(exports: Exports, isLate: boolean): unknown;
  /**
   * For an ES module: the exports that `patch` is given, each with the name of its top-level class or function.
   * Assigning to one replaces it for the module itself and for all who import it.
   */
  bindings?: Readonly<Record<string, string>>;
}

/** How to watch one npm package. */
export interface LibraryAdapter {
  /** The `name` in its package.json. */
  name: string;
  /** Any other version is left untouched, and reported. */
  versions: { from: string; below: string };
  /** The methods that a patch looks for, and that this version is known not to have. Without any other, a file is left unpatched. */
  lacks?(version: string): string[];
  /** What is missed if the program already has the exports, as with a factory. It goes in the report. */
  missedIfLate?: string;
  /** Frameworks load it for themselves, so that is no reason to start watching promises. */
  isOftenIncidental?: boolean;
  /** By path inside the package. A function of the version, for a package whose layout has changed. */
  files: Files | ((version: string) => Files);
  /**
   * For `track`, where no file was seen to load. Recognises an instance by its shape, since a bundler renames classes,
   * and covers it. Returns what the program should use, and what is named: the instance, or a stand-in for it.
   */
  track?(instance: object): object | undefined;
}

export type Files = Readonly<Record<string, FileAdapter>>;

/** How to watch one of Node's own modules. */
export interface BuiltinAdapter {
  /** Without `node:`. */
  builtin: string;
  /** Other modules that stand for it, as `internal/webstreams/transformstream` does when the global is first read. */
  alsoWhen?: readonly string[];
  /** Called once: as soon as anything loads the module, or at once if it is loaded. */
  patch(exports: Exports): void;
  track?: LibraryAdapter['track'];
}

export type Adapter = LibraryAdapter | BuiltinAdapter;
