// Called first by every function of a broken build. It throws once for each place in our code that calls each function.
const { runInNewContext } = require('node:vm');

const DIST = process.env.BROKEN_DIST;
const QUIET_ROUNDS = 2;
const realm = runInNewContext('({ Error, Object })');
realm.Error.prepareStackTrace = (_, frames) => frames.filter((frame) => frame.getTypeName() !== 'Array');

const thrown = new Set();
let [lastCount, lastNewRound] = [0, 0];

function framesAbove(above, depth) {
  const holder = new realm.Object();
  realm.Error.stackTraceLimit = depth;
  realm.Error.captureStackTrace(holder, above);
  return Array.isArray(holder.stack) ? holder.stack : [];
}

const isOurs = (frame) => frame?.getFileName()?.includes(DIST) && !frame.isAsync();

// The first round is left alone, so that every patch is made.
globalThis.breakHere = () => {};

function breakHere(id) {
  const [, caller] = framesAbove(breakHere, 4);
  const call = `${id} ${caller?.getPosition()}`;
  if (!isOurs(caller) || thrown.has(call)) return;
  // A fault between two jobs turns the promise hooks off for good, and would hide all the others.
  const outermost = framesAbove(breakHere, 100).findLast((frame) => isOurs(frame));
  if (['before', 'after'].includes(outermost.getFunctionName()) && !isLastRound) return;
  thrown.add(call);
  throw new RangeError('broken on purpose');
}

let isLastRound = false;
globalThis.countThrown = () => thrown.size;
globalThis.wantsAnotherRound = (round) => {
  globalThis.breakHere = breakHere;
  if (isLastRound) return false;
  if (thrown.size > lastCount) [lastCount, lastNewRound] = [thrown.size, round];
  isLastRound = round > lastNewRound + QUIET_ROUNDS || round >= Number(process.env.MOST_ROUNDS);
  return true;
};
