/**
 * Jest runs each test file in a sandbox, whose `require` cannot load an ES module and whose `process` is a copy. So this
 * package is loaded once, by Node, outside the sandbox.
 */

/** Node's own `require` if this file is in Jest's sandbox, and otherwise `own`. */
function hostRequire(own: NodeJS.Require, file: string): NodeJS.Require {
  if (!(Symbol.for('jest-native-promise') in globalThis)) return own;
  const host = (own('node:vm') as typeof import('node:vm')).runInThisContext('process') as NodeJS.Process;
  const { createRequire } = host.getBuiltinModule('node:module');
  const sandbox = createRequire(__filename)('./sandbox.js') as typeof import('./sandbox.js');
  sandbox.enterSandbox(globalThis, own.cache);
  return createRequire(file);
}

export = hostRequire;
