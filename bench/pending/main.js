// What it costs to watch a service's requests, and how the time to answer grows with what is waiting.
import { compareServices } from '../cost/requests.js';
import { describeMachine, inOwnProcess, median, printTable, verdict } from '../support/measure.js';

const REPEATS = 3;
const MAX_SERVICE_RATIO = 1.02;
/** Ten times the size may take ten times as long, and half as much again for the garbage collector. */
const MAX_GROWTH = 15;
const SCREEN_LINES = 60;
const CROWDS = [
  { name: 'pending awaits, `dump`', program: 'awaits', trace: 'resources', size: 100_000 },
  { name: 'pending awaits, `dump` at `trace: all`', program: 'awaits', trace: 'all', size: 100_000 },
  { name: 'stuck requests, `dump`', program: 'requests', trace: 'resources', size: 10_000 },
];

const wanted = (part) => process.argv.length === 2 || process.argv.includes(part);
console.log(describeMachine());

if (wanted('service')) {
  // A short threshold makes the watchdog look at the open requests ten times as often as it would.
  const options = { pairs: 3, bursts: 40, requests: 500, env: { FUTURELOCK_THRESHOLD: '500ms' } };
  const { unwatchedUs, watchedUs, ratio, range } = await compareServices('plain', options);
  printTable(
    ['Fastify, CPU per request', 'Unwatched', 'Watched', 'Ratio', 'Range', 'Target'],
    [
      [
        'default trace',
        `${unwatchedUs.toFixed(1)} µs`,
        `${watchedUs.toFixed(1)} µs`,
        `${ratio.toFixed(3)}×`,
        range.map((each) => each.toFixed(2)).join(' to '),
        verdict(`${MAX_SERVICE_RATIO}×`, ratio <= MAX_SERVICE_RATIO),
      ],
    ],
  );
}

if (wanted('crowds')) {
  const rows = CROWDS.map(({ name, program, trace, size }) => {
    const measure = (count) => inOwnProcess(new URL('programs/crowd.js', import.meta.url), [program, trace, count]);
    const tenth = median(Array.from({ length: REPEATS }, () => measure(size / 10).cpuMs));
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
