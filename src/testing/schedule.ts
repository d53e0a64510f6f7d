import type { Schedule } from '../executor/virtual-runtime.js';

type Random = () => number;

/** Each gives the index of the task to run next. Some bugs need a few swaps, and others one task far behind the rest. */
const ORDERS: ((random: Random, count: number) => number)[] = [
  (random, count) => Math.floor(random() * count),
  (random, count) => (random() < 0.8 ? 0 : Math.floor(random() * count)),
  (random, count) => (random() < 0.8 ? count - 1 : Math.floor(random() * count)),
];

/** Each gives how late a timer is, as a share of the most. Some bugs need a tie to break, and others one slow step. */
const LATENESS: ((random: Random) => number)[] = [
  () => 0,
  (random) => random() / 16,
  (random) => random(),
  (random) => (random() < 0.25 ? random() : 0),
];

/** The task order and the timings that `seed` stands for. No timer is early, and none takes over `stretch` times as long. */
export function scheduleOf(seed: number, stretch: number): Schedule {
  const random = seeded(seed);
  const oneOf = <T>(choices: T[]): T => choices[Math.floor(random() * choices.length)]!;
  const [order, lateness] = [oneOf(ORDERS), oneOf(LATENESS)];
  return {
    pick: (count) => order(random, count),
    // Node's timers count in whole milliseconds, so even `sleep(0)` can be late.
    delay: (ms) => ms + Math.max(ms, 1) * (stretch - 1) * lateness(random),
  };
}

/** A Weyl sequence through the finaliser of MurmurHash3, which gives neighbouring seeds unrelated numbers. */
function seeded(seed: number): Random {
  let state = mix(seed ^ mix(seed / 2 ** 32));
  return () => mix((state = (state + 0x9e3779b9) | 0)) / 2 ** 32;
}

function mix(value: number): number {
  value = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  value = Math.imul(value ^ (value >>> 13), 0xc2b2ae35);
  return (value ^ (value >>> 16)) >>> 0;
}
