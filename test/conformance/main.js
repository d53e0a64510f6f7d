// Prints one line of JSON for each program in the given files, or in the bundled vectors.
import { readFileSync } from 'node:fs';
import { parseLines, runVector } from './run.js';

const bundled = ['written', 'random'].map((name) => new URL(`vectors/${name}.jsonl`, import.meta.url));
const files = process.argv.length > 2 ? process.argv.slice(2) : bundled;

for (const file of files) {
  for (const program of parseLines(readFileSync(file, 'utf8'))) console.log(JSON.stringify(runVector(program)));
}
