// The executor against its peers. Usage: main.js [--quick]
//
// Each contender runs each workload once to warm up, and then three times. The workloads:
// - Mutex: 100 tasks each yield once while they hold it. Effect uses a semaphore of one permit.
// - Spawn and join: 200,000 generators that return at once are spawned, and then joined in order.
// - Scope: ten children and one clean-up each yield once. The peers' scopes cancel children, so their bodies join them.
// - Round trip: two tasks pass a number there and back, over two channels of capacity 1.
// - select: one of two channels has a message each time.
// - Parked tasks wait on one Notify, and the heap is weighed after a full collection. Effect has 100,000 fibers.
// - Cancelling aborts 500 tasks in the middle of a queue. Both lengths have 100,000 waiters in all, for an equally cold cache.
import { parseArgs } from 'node:util';
import { describeMachine, inOwnProcess, median, printTable, verdict } from '../support/measure.js';

const { quick } = parseArgs({ options: { quick: { type: 'boolean' } } }).values;
const ROUNDS = quick ? 1 : 3;
const SAMPLE = new URL('sample.js', import.meta.url);
const PEERS = { effect: 'Effect 4', effection: 'Effection', 'async-mutex': 'async-mutex', 'p-queue': 'p-queue' };
/** Effection is slow enough to be given a fiftieth of the work, which favours it. */
const shareOf = (contender) => (contender === 'effection' ? 0.02 : 1);

/** For each peer, the speed-up that is the target, or null if there is none. */
const RACES = [
  ['Mutex hand-over among 100 tasks', 'mutex', 300_000, { 'async-mutex': 5, 'p-queue': 2, effect: null }],
  ['Spawn and join, of 200,000 tasks', 'spawnJoin', 200_000, { effect: 1.5, effection: null }],
  ['The same, with `Effect.succeed` in place of a generator', 'spawnJoinConstant', 200_000, { effect: null }],
  ['A child of a scope with ten, and one clean-up', 'scopes', 100_000, { effect: 1, effection: null }],
  ['Bounded-channel round trip', 'pingPong', 200_000, { effect: 1, effection: null }],
  ['Two-arm `select`', 'selectLoop', 200_000, { effect: 1, effection: null }],
  ['A `timeout` that does not expire', 'timeouts', 100_000, { effect: null }],
];

const number = (value) => Math.round(value).toLocaleString('en-US');

/** Medians over the rounds. The samples take turns, so that a noisy spell is shared among them. */
function compare(samples) {
  const rounds = Array.from({ length: ROUNDS }, () => samples.map((args) => inOwnProcess(SAMPLE, args)));
  const medianOf = (index, field) => median(rounds.map((round) => round[index][field]));
  return samples.map((_, index) => ({ ns: medianOf(index, 'ns'), bytes: medianOf(index, 'bytes') }));
}

function raceRows([title, workload, count, targets]) {
  const peers = Object.keys(targets);
  const [ours, ...theirs] = compare(['futurelock', ...peers].map((name) => [name, workload, count * shareOf(name)]));
  return peers.map((peer, index) => {
    const speedUp = theirs[index].ns / ours.ns;
    return [
      ...(index === 0 ? [title, `${number(ours.ns)} ns`] : ['', '']),
      PEERS[peer],
      `${number(theirs[index].ns)} ns`,
      `${speedUp.toFixed(1)}×`,
      targets[peer] ? verdict(`${targets[peer]}×`, speedUp >= targets[peer]) : '',
    ];
  });
}

function scalingRows() {
  const [few, many, effect] = compare([
    ['futurelock', 'park', 100_000],
    ['futurelock', 'park', 1_000_000],
    ['effect', 'park', 100_000],
  ]);
  const [short, long] = compare([1000, 100_000].map((length) => ['futurelock', 'cancelInQueue', length]));
  const [parking, cancelling] = [many.ns / few.ns, long.ns / short.ns];
  return [
    [
      'Heap for each of one million parked tasks',
      `${number(many.bytes)} bytes (Effect 4: ${number(effect.bytes)})`,
      verdict('1 KB', many.bytes <= 1000),
    ],
    [
      'Spawn, park, wake and finish: 100,000 tasks, then one million',
      `${number(few.ns)} ns, ${number(many.ns)} ns (${parking.toFixed(2)}×)`,
      verdict('2×', parking <= 2),
    ],
    [
      'Cancel a waiter in the middle of a queue: of 1,000, then of 100,000',
      `${number(short.ns)} ns, ${number(long.ns)} ns (${cancelling.toFixed(2)}×)`,
      verdict('constant (under 2× for 100× the queue)', cancelling < 2),
    ],
  ];
}

console.log(describeMachine());
printTable(['Work', 'futurelock', 'Peer', "Peer's time", 'Speed-up', 'Target'], RACES.flatMap(raceRows));
printTable(['Scale', 'Result', 'Target'], scalingRows());
