import fc from 'fast-check';
import { testUnchanged } from '../support/unchanged.js';
import { COPIES } from './lock-versions.js';

const small = fc.noBias(fc.nat(11));
const pause = fc.constantFrom('none', 'none', 'microtask', 'turn', 'timer');

/** `action` picks one of a library's operations, and `a` and `b` its arguments. `inner` runs while it holds. */
const step = (depth) =>
  fc.record({
    action: fc.noBias(fc.nat(999)),
    a: small,
    b: small,
    pause,
    heed: fc.constantFrom('await', 'watch', 'watch', 'ignore'),
    ending: fc.constantFrom('return', 'return', 'return', 'reject', 'throw'),
    inner: depth === 0 ? fc.constant([]) : fc.array(step(depth - 1), { maxLength: 2 }),
  });
const plan = fc.record({ a: small, b: small, steps: fc.array(step(2), { minLength: 3, maxLength: 8 }) });

const scenarios = [...Object.values(COPIES).flat(), ...COPIES['async-mutex'].map((copy) => `${copy} required`)];
testUnchanged(
  new URL('fixtures/lock-driver.js', import.meta.url),
  Object.fromEntries(scenarios.map((name) => [name, plan])),
  { runs: 15 },
);
