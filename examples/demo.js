// Runs a program that futurelocks, shows its diagnosis, and runs the fixed program.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const root = join(import.meta.dirname, '..');
const folder = mkdtempSync(join(tmpdir(), 'futurelock-demo-'));
const report = join(folder, 'report.json');

function futurelock(args, stdio = 'inherit') {
  return spawnSync(process.execPath, ['dist/cli/main.js', ...args], { cwd: root, stdio }).status;
}

try {
  console.log('examples/futurelocked.js never finishes. This is why:\n');
  // Its log says the same as its report, so only one is shown.
  const hung = futurelock(['run', '--report', report, 'examples/futurelocked.js'], 'ignore') !== 0;
  const shown = futurelock(['show', report]) === 0;

  console.log('\nexamples/fixed.js calls first.drop() after the select:\n');
  const finished = futurelock(['run', 'examples/fixed.js']) === 0;

  process.exitCode = hung && shown && finished ? 0 : 1;
} finally {
  rmSync(folder, { recursive: true });
}
