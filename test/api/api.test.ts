import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { rules } from '../../dist/eslint/index.js';
import { SETTING_NAMES, variableOf } from '../../dist/watchdog/settings.js';
import { listConstants, listExports } from './listing.js';

const ROOT = join(import.meta.dirname, '../..');
const { entries, declarations } = listExports();
const codes = listConstants(/ERR_FUTURELOCK_[A-Z_]+/g);
const read = (...path) => readFileSync(join(ROOT, ...path), 'utf8');

test('the public API is as listed', async () => {
  const sections = {
    'Entry points': Object.keys(JSON.parse(read('package.json')).exports),
    ...Object.fromEntries(
      entries.map(({ name, values, types }) => [name, [...values, ...types.map((type) => `type ${type}`)]]),
    ),
    Flags: listConstants(/(?<=[ `])--(?!import|require|disable-)[a-z]+/g, 'src/cli'),
    Variables: SETTING_NAMES.map(variableOf),
    'Lint rules': Object.keys(rules).sort(),
    'Error codes': codes,
    Declarations: declarations,
  };
  const listing = Object.entries(sections).map(([title, lines]) => `# ${title}\n\n${lines.join('\n')}\n`);
  await expect(listing.join('\n')).toMatchFileSnapshot('public-api.txt');
});

test('the API page names every function and class', () => {
  const page = read('docs/api.md');
  const values = entries.flatMap((entry) => (entry.name === 'futurelock/eslint' ? [] : entry.values));
  expect(values.filter((name) => !page.includes(`\`${name}\``))).toEqual([]);
});

test('the manual explains every error code', () => {
  const pages = readdirSync(join(ROOT, 'docs'), { recursive: true }).filter((file) => file.endsWith('.md'));
  const manual = pages.map((file) => read('docs', file)).join();
  expect(codes.filter((code) => !manual.includes(`\`${code.replace('ERR_FUTURELOCK_', '')}\``))).toEqual([]);
});
