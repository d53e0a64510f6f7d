import { isDeepStrictEqual } from 'node:util';

const LOCKS = ['mutex', 'rwlock', 'semaphore'];
const SERVER_MS = 1e9;

/** Adds a task that sleeps for days, as a server stays alive, so that a verdict cannot wait for the loop to run dry. */
export function withServer({ resources, main }) {
  return { resources, main: [['spawn', 'server', [['sleep', SERVER_MS]]], ...main] };
}

/** What is wrong with the result of `withServer(vector)`, as a list of phrases. */
export function faultsOf(vector, result) {
  const rules = { ...behaviourRules(vector.expect, result), ...diagnosisRules(vector, result.findings) };
  return Object.keys(rules).filter((rule) => !rules[rule]);
}

export function sortTrace(trace) {
  return trace.toSorted(([msA, a], [msB, b]) => msA - msB || Number(a > b) - Number(a < b));
}

function behaviourRules(expected, { outcome, at, trace }) {
  return {
    [`the outcome is ${expected.outcome}`]: outcome === expected.outcome,
    'main ends on time': at === (expected.at ?? null),
    'the trace is equal': isDeepStrictEqual(sortTrace(trace), expected.trace),
  };
}

function diagnosisRules({ resources, main, expect: expected }, findings) {
  const hasOp = (op) => JSON.stringify(main).includes(`["${op}"`);
  const open = findings.filter(({ resolvedAt }) => !resolvedAt);
  const futurelocks = open.filter(({ kind }) => kind === 'futurelock');
  const always = {
    'nothing confirmed clears': hasOp('abort') || !findings.some((found) => found.confirmedAt && found.resolvedAt),
  };
  if (expected.outcome === 'finished') {
    return {
      ...always,
      'no futurelock is confirmed': !futurelocks.some(({ confirmedAt }) => confirmedAt),
      'no finding is open': hasOp('spawn') || open.length === 0,
    };
  }

  const hasOnlyLocks = Object.values(resources).every(([type]) => LOCKS.includes(type));
  const suspects = [...expected.neglected, ...(expected.unstarted ?? [])];
  const onTarget = futurelocks.filter(({ holders }) => holders.some(({ name }) => expected.neglected.includes(name)));
  return {
    ...always,
    'the hang is reported': open.length > 0,
    'only neglected futures are blamed': futurelocks.every(({ holders }) =>
      holders.every(({ name }) => suspects.includes(name)),
    ),
    ...(expected.cause === 'futurelock' && {
      'a neglected future is blamed': onTarget.length > 0,
      'the futurelock is confirmed while the server runs':
        !hasOnlyLocks || onTarget.some(({ confirmedAt }) => Date.parse(confirmedAt) < SERVER_MS),
    }),
    ...(hasOnlyLocks &&
      suspects.length === 0 && {
        'a deadlock is confirmed': open.some(({ kind, confirmedAt }) => kind === 'deadlock' && confirmedAt),
      }),
  };
}
