/**
 * Loads this package's modules. The build joins all that a watched program can reach into one script, runtime-code.cjs, and
 * leaves in each module's place a file that asks for it here. So a module has one instance in a thread, however it is reached.
 */

/** Runs the module at this path below dist, once, and gives its exports. */
type Load = (path: string) => unknown;
/** By path, a function that runs each module. `lazy` has the same exports as `load` gives, and `url` is `import.meta.url`. */
type Code = Record<string, (load: Load, lazy: object, url: string | undefined) => unknown>;

/** All that two copies of the package know of each other. The first to load in a thread leaves it on the global object. */
interface Copy {
  version: string;
  load: Load;
}

/** Its number changes when a release breaks what `PUBLIC` exports. */
const FIRST_COPY = Symbol.for('futurelock.runtime.v1');
/** The build writes it in. */
const VERSION = '$VERSION';
/** What a later version still has. The paths of other modules, and their exports, may change in any release. */
const PUBLIC = /^(index|register|wrapped|testing\/(index|mocha|node-test|vitest\/install|jest\/(circus|sandbox)))\.js$/;

let code: Code | undefined;
/** An app's bundle has none. */
let distUrl: string | undefined;
const loaded = new Map<string, unknown>();
const lazy: object = Object.create(
  new Proxy(
    {},
    { get: (_, path: string) => Object.defineProperty(lazy, path, { value: loadOwn(path) })[path as never] },
  ),
);

if (!(FIRST_COPY in globalThis)) {
  Reflect.defineProperty(globalThis, FIRST_COPY, { value: { version: VERSION, load: loadOwn }, configurable: true });
}
const first: Copy = Reflect.get(globalThis, FIRST_COPY) ?? { version: VERSION, load: loadOwn };

function load(path: string): unknown {
  const canServe = first.version === VERSION || (PUBLIC.test(path) && !isOlder(first.version));
  if (canServe) return first.load(path);
  if (!code) {
    // It reaches the log only if this copy starts a watchdog.
    (loadOwn('core/faults.js') as typeof import('./core/faults.js')).warnOnce(
      `futurelock ${VERSION} watches apart from ${first.version}, which was loaded first`,
      'A hang may be reported twice. Install one version, or preload the newer one.',
    );
  }
  return loadOwn(path);
}

function isOlder(version: string): boolean {
  return version.localeCompare(VERSION, 'en', { numeric: true }) < 0;
}

function loadOwn(path: string): unknown {
  // Only Node gives a module a file name. A bundler follows the `require`.
  if (!code && module.filename) return loadFromDisk(module.filename.replace(/runtime\.cjs$/, ''), path);
  code ??= require('./runtime-code.cjs') as Code;
  if (!loaded.has(path)) loaded.set(path, code[path]!(loadOwn, lazy, distUrl && distUrl + path));
  return loaded.get(path);
}

/**
 * Compiling is most of what we add to a program's start, so V8's compiled code is kept in the package's own folder. Node's
 * compile cache would apply to the program's modules too.
 */
function loadFromDisk(dist: string, path: string): unknown {
  const fs = process.getBuiltinModule('node:fs');
  const filename = `${dist}runtime-code.cjs`;
  // V8 checks only a source's length. The first line has a hash, and the time shows an edit by hand.
  const source = fs.readFileSync(filename, 'utf8');
  const stamp = Buffer.from(
    `${source.slice(0, source.indexOf('\n'))} ${Math.floor(fs.statSync(filename).mtimeMs / 1000)}\n`,
  );
  const cache = `${dist}../.cache/v8/${process.version}-${process.arch}-${path.replaceAll('/', '-')}.bin`;
  const isWanted = !process.env.NODE_DISABLE_COMPILE_CACHE;
  const cachedData = isWanted ? readCache(cache, stamp) : undefined;
  const { Script } = process.getBuiltinModule('node:vm');
  // A slice is no copy.
  const script = new Script(source.slice(source.indexOf('(')), { filename, cachedData, lineOffset: 1 });
  code = script.runInThisContext() as Code;
  distUrl = process.getBuiltinModule('node:url').pathToFileURL(dist).href;
  const exports = loadOwn(path);
  // Only now, so that it holds the functions that starting has run.
  if (isWanted && script.cachedDataRejected !== false)
    writeCache(dist, cache, () => [stamp, script.createCachedData()]);
  return exports;
}

function readCache(file: string, stamp: Buffer): Buffer | undefined {
  try {
    const bytes = process.getBuiltinModule('node:fs').readFileSync(file);
    return stamp.equals(bytes.subarray(0, stamp.length)) ? bytes.subarray(stamp.length) : undefined;
  } catch {
    return undefined;
  }
}

function writeCache(dist: string, file: string, content: () => Buffer[]): void {
  const fs = process.getBuiltinModule('node:fs');
  const draft = `${file}.${process.pid}-${process.hrtime.bigint()}`;
  try {
    // Under sudo we would leave files that the package's owner cannot delete.
    if (process.geteuid && fs.statSync(dist).uid !== process.geteuid()) return;
    fs.mkdirSync(`${dist}../.cache/v8`, { recursive: true, mode: 0o755 });
    try {
      fs.writeFileSync(draft, Buffer.concat(content()), { mode: 0o644 });
      fs.renameSync(draft, file);
    } finally {
      fs.rmSync(draft, { force: true });
    }
  } catch {
    // The folder is read-only, or the disk is full. The next start compiles again.
  }
}

export = load;
