import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { withProgram } from './program.js';

const PLAYER = new URL('fixtures/play-plans.js', import.meta.url);
const PATIENCE_MS = 110_000;
const MODES = {
  unwatched: { register: false },
  resources: { env: { FUTURELOCK_TRACE: 'resources' } },
  all: { env: { FUTURELOCK_TRACE: 'all' } },
};

/**
 * Declares a test for each scenario: seeded random plans leave the same record watched as unwatched.
 * All scenarios share three child processes. `SEED` and `RUNS` in the environment widen the search.
 *
 * @param {URL} driver a module whose default export maps each name to `async (plan, recorder) => {}`;
 *   see `Recorder` in fixtures/play-plans.js
 * @param {Record<string, fc.Arbitrary<unknown>>} plans by scenario; a plan must survive JSON
 * @param {{ runs?: number, env?: () => object | Promise<object> }} [options]
 */
export function testUnchanged(driver, plans, { runs = 50, env } = {}) {
  const sampling = { seed: Number(process.env.SEED ?? 609), numRuns: Number(process.env.RUNS ?? runs) };
  const samples = Object.fromEntries(Object.entries(plans).map(([name, plan]) => [name, fc.sample(plan, sampling)]));
  let results;
  beforeAll(async () => {
    const common = await env?.();
    results = await Promise.all(Object.values(MODES).map((mode) => play(driver, samples, mode, common)));
  });

  test.for(Object.keys(plans))('watching changes nothing: %s', (name) => {
    const [unwatched, ...watched] = results.map((result) => result[name]);
    expect(unwatched.records.flat().length, 'the plans recorded next to nothing').toBeGreaterThan(sampling.numRuns);
    // There is no shrinking across processes, so the shortest record that differs is shown first.
    const order = [...unwatched.records.keys()].sort(
      (a, b) => unwatched.records[a].length - unwatched.records[b].length,
    );
    for (const { records, requests, warnings } of watched) {
      expect(warnings).toEqual([]);
      expect(requests, 'no adapter saw a request').toBeGreaterThan(0);
      for (const at of order) expect(records[at], JSON.stringify(samples[name][at])).toEqual(unwatched.records[at]);
    }
  });
}

async function play(driver, samples, mode, common) {
  const folder = mkdtempSync(join(tmpdir(), 'futurelock-plans-'));
  try {
    const file = join(folder, 'plans.json');
    writeFileSync(file, JSON.stringify(samples));
    // Plans may hang on purpose.
    const env = { FUTURELOCK_THRESHOLD: '20ms', FUTURELOCK_EXIT: 'never', ...common, ...mode.env };
    await withProgram(PLAYER, { ...mode, env, args: [driver.href, file] }, async (program) => {
      expect(await program.exit(PATIENCE_MS), program.stderr.slice(-4000)).toBe(0);
    });
    return JSON.parse(readFileSync(file, 'utf8'));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
