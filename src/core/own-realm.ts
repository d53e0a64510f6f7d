type Realm = Pick<typeof globalThis, 'Error' | 'Object' | 'RegExp'>;

let realm: Realm | undefined;

/**
 * The built-ins of a `vm` context of our own, whose `Error` gives V8's frames as a stack. The program's may be frozen or
 * replaced, and a change to them could not always be undone, since a `vm` time-out runs no `finally`.
 */
export function ownRealm(): Realm {
  if (realm) return realm;
  const vm = process.getBuiltinModule('node:vm');
  const made = vm.runInNewContext('({ Error, Object, RegExp })', Object.create(null)) as Realm;
  made.Error.prepareStackTrace = (_, frames) => frames;
  return (realm = made);
}
