// What watching adds to one request of each lock library, and whether the heap stays flat.
import { describeMachine, inOwnProcess, median, printTable } from '../support/measure.js';
import { WORKLOADS } from './workloads.js';

const ROUNDS = 3;
const sample = (name, mode) => inOwnProcess(new URL('sample.js', import.meta.url), [name, mode]);

const rows = Object.keys(WORKLOADS).map((name) => {
  const rounds = Array.from({ length: ROUNDS }, () => [sample(name, 'unwatched'), sample(name, 'watched')]);
  const [plain, watched] = [0, 1].map((side) => median(rounds.map((round) => round[side].microseconds)));
  const growth = median(rounds.map((round) => round[1].bytes));
  return [
    name,
    plain.toFixed(1),
    watched.toFixed(1),
    `${(watched / plain).toFixed(1)}×`,
    Math.max(0, growth).toFixed(1),
  ];
});
console.log(describeMachine());
printTable(['Library', 'Unwatched, µs', 'Watched, µs', 'Ratio', 'Heap growth, bytes per request'], rows);
