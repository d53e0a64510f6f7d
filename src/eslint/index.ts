import type { ESLint, Linter, Rule } from 'eslint';
import { createRequire } from 'node:module';
import { noUnpolledFuture, noWaitInFinally } from './rules/generators.js';
import { noNestedAcquire, noSelfDeadlock, noYieldWhileHolding, releaseOnAllPaths } from './rules/holds.js';
import { noAbandonedAcquire } from './rules/no-abandoned-acquire.js';
import { noYieldStarPromise } from './rules/no-yield-star-promise.js';
import { pollThemAll } from './rules/poll-them-all.js';
import { noBorrowInSelect, noCancelUnsafeSend, noWaitInSelectArm } from './rules/selects.js';

/** Each rule with its recommended severity. A pattern that can be safe is a warning. */
const RULES: Record<string, [Rule.RuleModule, Linter.StringSeverity]> = {
  'poll-them-all': [pollThemAll, 'error'],
  'no-unpolled-future': [noUnpolledFuture, 'error'],
  'no-yield-star-promise': [noYieldStarPromise, 'error'],
  'no-wait-in-finally': [noWaitInFinally, 'warn'],
  'no-cancel-unsafe-send': [noCancelUnsafeSend, 'warn'],
  'no-borrow-in-select': [noBorrowInSelect, 'off'],
  'no-wait-in-select-arm': [noWaitInSelectArm, 'off'],
  'no-abandoned-acquire': [noAbandonedAcquire, 'error'],
  'no-self-deadlock': [noSelfDeadlock, 'error'],
  'no-nested-acquire': [noNestedAcquire, 'warn'],
  'release-on-all-paths': [releaseOnAllPaths, 'error'],
  'no-yield-while-holding': [noYieldWhileHolding, 'warn'],
};

const { name, version } = createRequire(import.meta.url)('../../package.json') as { name: string; version: string };
const recommended = Object.entries(RULES).filter(([, [, severity]]) => severity !== 'off');

export const meta = { name, version };

export const rules: Record<string, Rule.RuleModule> = Object.fromEntries(
  Object.entries(RULES).map(([id, [rule]]) => [id, rule]),
);

export const configs: { recommended: Linter.Config } = {
  recommended: {
    name: 'futurelock/recommended',
    rules: Object.fromEntries(recommended.map(([id, [, severity]]) => [`futurelock/${id}`, severity])),
  },
};

const plugin = { meta, rules, configs } satisfies ESLint.Plugin;
configs.recommended.plugins = { futurelock: plugin };

// ESLint rejects two objects under one plugin name, so `require` must give the same one as `import`.
export { plugin as default, plugin as 'module.exports' };
