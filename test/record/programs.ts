// Random programs over three locks, in the many ways that JavaScript has of saying "wait for this" and "don't".
import fc from 'fast-check';

const ignore = () => {};
const soon = (callback, ticks = 8) => queueMicrotask(ticks > 0 ? () => soon(callback, ticks - 1) : callback);
const make = async () => new Promise((resolve) => soon(resolve));

/** Each runs `step` and finishes when it has, through edges that the await graph can see. */
const VISIBLE = {
  awaited: async (step) => void (await step()),
  returned: async (step) => step(),
  returnedLater: async (step) => {
    await null;
    return step();
  },
  afterSettled: async (step) => {
    await Promise.resolve();
    await step();
  },
  chained: (step) => Promise.resolve().then(step).then(ignore),
  chainedAsync: (step) => Promise.resolve().then(async () => void (await step())),
  finally: (step) => step().finally(ignore),
  inFinally: (step) => Promise.resolve().finally(step),
  caught: (step) => step().catch(ignore),
  all: (step) => Promise.all([step(), 1]),
  allSettled: (step) => Promise.allSettled([step(), Promise.reject(new Error())]),
  soleRacer: (step) => Promise.race([step()]),
  awaitedLater: async (step) => {
    const started = step();
    await null;
    await started;
  },
  awaitedTwice: async (step) => {
    const started = step();
    started.then(ignore);
    await started;
  },
  inGenerator: async (step) => {
    async function* values() {
      yield 1;
      await step();
      yield 2;
    }
    for await (const value of values()) ignore(value);
  },
  inLoopBody: async (step) => {
    async function* values() {
      yield 1;
    }
    for await (const value of values()) await step(value);
  },
  afterReturnedPromise: async (step) => {
    await Promise.all([(async () => make())(), make()]);
    await step();
  },
  besideHelper: async (step) => {
    void (async () => void (await null))();
    await step();
  },
};

/** These wait for `step` too, but through something that only its author can see into. */
const HIDDEN = {
  wrapped: (step) => new Promise((resolve, reject) => step().then(resolve, reject)),
  wrappedAndReturned: async (step) => void (await (async () => new Promise((resolve) => void step().then(resolve)))()),
  besideReturnedPromise: async (step) => {
    const made = (async () => make())();
    await step();
    await made;
  },
  asyncExecutor: (step) => new Promise((resolve) => void (async () => resolve(await step()))()),
  thenable: async (step) => void (await { then: (resolve) => void step().then(resolve) }),
  afterDeferred: async (step) => {
    let resolve;
    const deferred = new Promise((settle) => (resolve = settle));
    await step();
    resolve();
    await deferred;
  },
  afterLateDeferred: async (step) => {
    await null;
    let resolve;
    const deferred = new Promise((settle) => (resolve = settle));
    await step();
    resolve();
    await deferred;
  },
};

/** Each starts `step`, and can finish without it. `event` makes a promise that the outside world will resolve. */
const DETACHED = {
  forgotten: async (step, event) => {
    void step();
    await event();
  },
  forgottenLater: async (step, event) => {
    await null;
    void (async () => void (await step()))();
    await event();
  },
  forgottenLast: async (step, event) => {
    const later = event();
    void (async () => void (await step()))();
    return later;
  },
  followed: async (step, event) => {
    step().then(ignore);
    await event();
  },
  raced: (step, event) => Promise.race([step(), event()]),
  any: (step, event) => Promise.any([event(), step()]),
  racedByHand: (step, event) =>
    new Promise((resolve) => {
      event().then(resolve);
      step().then(resolve);
    }),
  racedInExecutor: (step, event) =>
    new Promise((resolve) => {
      void (async () => resolve(await step()))();
      event().then(resolve);
    }),
  racedByThenable: async (step, event) => {
    const other = event();
    await { then: (resolve) => void [other.then(resolve), step().then(resolve)] };
  },
  rejectedBeside: (step, event) => Promise.all([step(), event().then(() => Promise.reject(new Error()))]).catch(ignore),
  eventReturnedByHelper: (step, event) => {
    let later;
    void (async () => {
      later = event();
      await step();
    })();
    return later;
  },
  eventReturnedTwice: async (step, event) => {
    const later = (async () => (async () => event())())();
    void (async () => void (await step()))();
    await later;
  },
  eventReturnedLater: async (step, event) => {
    await null;
    let later;
    void (async () => {
      later = event();
      await step();
    })();
    return later;
  },
};

/** Each runs `step` while it holds `lock`. */
const HOLDING = {
  job: (lock, step) => lock.run(step),
  asyncJob: (lock, step) => lock.run(async () => void (await step())),
  guard: async (lock, step) => {
    const release = await lock.acquire();
    try {
      await step();
    } finally {
      release();
    }
  },
  guardByThen: (lock, step) => lock.acquire().then((release) => step().finally(release)),
  guardByAsyncThen: (lock, step) =>
    lock.acquire().then(async (release) => {
      await step();
      release();
    }),
  guardFromWrapper: async (lock, step) => {
    const open = async () => ({ close: await lock.acquire() });
    const handle = await open();
    await step();
    handle.close();
  },
};

/** These hold `lock` for a while, and let go whether or not `step` finishes. */
const LENDING = {
  guardHandedOn: async (lock, step, event) => {
    const release = await lock.acquire();
    event().then(release);
    await step();
  },
  guardHandedToHelper: async (lock, step, event) => {
    const release = await lock.acquire();
    void (async () => release(await event()))();
    await step();
  },
  guardHandedToJob: async (lock, step, event) => {
    const release = await lock.acquire();
    const other = new lock.constructor();
    other.run(event);
    other.run(release);
    await step();
  },
  guardSharedWithListener: async (lock, step, event) => {
    const request = lock.acquire();
    request.then((release) => event().then(release));
    await request;
    await step();
  },
  guardCollectedLater: async (lock, step, event) => {
    const request = lock.acquire();
    await event();
    (await request)();
    await step();
  },
};

function programsOf(waiting, holding) {
  const nameIn = (styles) => fc.constantFrom(...Object.keys(styles));
  const { step } = fc.letrec((tie) => ({
    step: fc.oneof(
      { maxDepth: 6, depthSize: 'large' },
      fc.constant({ op: 'event' }),
      { weight: 5, arbitrary: fc.record({ op: fc.constant('call'), style: nameIn(waiting), body: tie('step') }) },
      {
        weight: 5,
        arbitrary: fc.record({ op: fc.constant('hold'), style: nameIn(holding), lock: fc.nat(2), body: tie('step') }),
      },
      fc.record({ op: fc.constant('both'), first: tie('step'), second: tie('step') }),
    ),
  }));
  return fc.array(step, { minLength: 1, maxLength: 3 });
}

export const anyProgram = programsOf({ ...VISIBLE, ...HIDDEN, ...DETACHED }, { ...HOLDING, ...LENDING });
export const visibleProgram = programsOf(VISIBLE, HOLDING);

export const NAMES = Object.fromEntries(
  Object.entries({ VISIBLE, HIDDEN, DETACHED, HOLDING, LENDING }).map(([group, styles]) => [
    group,
    Object.keys(styles),
  ]),
);

const STYLES = { ...VISIBLE, ...HIDDEN, ...DETACHED, ...HOLDING, ...LENDING };

export function start(step, locks, event) {
  const next = (inner) => () => start(inner, locks, event);
  if (step.op === 'event') return event();
  if (step.op === 'call') return STYLES[step.style](next(step.body), event);
  if (step.op === 'hold') return STYLES[step.style](locks[step.lock], next(step.body), event);
  return (async () => {
    await next(step.first)();
    await next(step.second)();
  })();
}
