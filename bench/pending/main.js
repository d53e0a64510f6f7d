// What it costs to watch a service's requests, and how the time to answer grows with what is waiting.
import { requests } from '../cost/requests.js';
import { describeMachine, inOwnProcess, printTable, verdict } from '../support/measure.js';

const ROUNDS = 2;
const MAX_SERVICE_RATIO = 1.02;
/** Ten times the size may take ten times as long, and half as much again for the garbage collector. */
const MAX_GROWTH = 15;
const SCREEN_LINES = 60;
const CROWDS = [
  { name: 'pending awaits, `dump`', program: 'awaits', trace: 'resources', size: 100_000 },
  { name: 'pending awaits, `dump` at `trace: all`', program: 'awaits', trace: 'all', size: 10_000 },
  { name: 'stuck requests, `dump`', program: 'requests', trace: 'resources', size: 10_000 },
];

const wanted = (part) => process.argv.length === 2 || process.argv.includes(part);
console.log(describeMachine());

if (wanted('service')) {
  const rows = [];
  for await (const row of requests({ rounds: ROUNDS, services: ['plain'] })) rows.push(row.slice(0, 5));
  const [titles, row] = rows;
  const isMet = parseFloat(row.at(-1)) <= MAX_SERVICE_RATIO;
  printTable([...titles, 'Target'], [[...row, verdict(`${MAX_SERVICE_RATIO}× at \`resources\``, isMet)]]);
}

if (wanted('crowds')) {
  const rows = CROWDS.map(({ name, program, trace, size }) => {
    const measure = (count) => inOwnProcess(new URL('programs/crowd.js', import.meta.url), [program, trace, count]);
    const tenth = measure(size / 10).cpuMs;
    const { cpuMs, lines, counted } = measure(size);
    const growth = cpuMs / tenth;
    return [
      `${size.toLocaleString('en')} ${name}`,
      `${Math.round(tenth)} ms`,
      `${Math.round(cpuMs)} ms`,
      counted.toLocaleString('en'),
      verdict(`${growth.toFixed(1)}×, at most ${MAX_GROWTH}×`, growth <= MAX_GROWTH),
      verdict(`${lines}, at most ${SCREEN_LINES}`, lines <= SCREEN_LINES),
    ];
  });
  printTable(['CPU time to answer', 'A tenth', 'Whole', 'Counted', 'Growth', 'Lines of text'], rows);
}
