// Translates a vector's ops into the public API. It holds no scheduling and no diagnosis.
import * as api from 'futurelock';

/** `break` and `fail` leave their bodies as exceptions. */
const BREAK = Symbol('break');
const FAIL = Symbol('fail');

const RESOURCES = {
  mutex: (options) => new api.Mutex(options),
  rwlock: (options) => new api.RwLock(options),
  semaphore: (options, permits) => new api.Semaphore(permits, options),
  mpsc: (options, capacity) => api.channel(capacity, options),
  oneshot: (options) => api.oneshot(options),
  notify: (options) => new api.Notify(options),
  watch(options, count) {
    const { sender } = api.watch(undefined, options);
    return { sender, receivers: Array.from({ length: count }, () => sender.subscribe()) };
  },
};

/** The main future of `program`. */
export function interpret({ resources, main }, log) {
  const made = Object.entries(resources).map(([name, [type, size]]) => [name, RESOURCES[type]({ name }, size)]);
  return runBody(main, { names: Object.fromEntries(made), log });
}

function* runBody(body, outer) {
  const scope = { names: Object.create(outer.names), log: outer.log, declared: [] };
  try {
    for (const [op, ...args] of body) {
      if (!Object.hasOwn(OPS, op)) throw new Error(`Unknown op: ${op}`);
      const future = OPS[op](scope, ...args);
      if (future) yield* future;
    }
  } finally {
    for (const handle of scope.declared.reverse()) handle.drop();
  }
}

function declare(scope, name, handle) {
  scope.names[name] = handle;
  scope.declared.push(handle);
}

function* holding(scope, guard, body) {
  try {
    yield* runBody(body, scope);
  } finally {
    guard[Symbol.dispose]();
  }
}

function* locking(scope, request, body) {
  yield* holding(scope, yield* request, body);
}

function* catching(scope, future, isCaught, handler) {
  try {
    yield* future;
  } catch (error) {
    if (!isCaught(error)) throw error;
    yield* runBody(handler, scope);
  }
}

function* loop(scope, shouldGoOn, body) {
  while (yield* shouldGoOn()) yield* runBody(body, scope);
}

function* next({ names, log }, stream) {
  const { done, value } = yield* names[stream].next();
  log(`${stream}:${done ? 'end' : value}`);
  return !done;
}

function* member(scope, body, index) {
  yield* runBody(body, scope);
  return index;
}

const members = (scope, bodies) => bodies.map((body, index) => member(scope, body, index));
const branches = (scope, bodies) => bodies.map((body) => runBody(body, scope));
const is = (signal) => (error) => error === signal;
const hasCode = (code) => (error) => error.code === `ERR_FUTURELOCK_${code}`;

/** Each does its op at once, or gives the future that does it. */
const OPS = {
  log: ({ log }, label) => void log(label),
  sleep: (_, ms) => api.sleep(ms),
  yield: () => api.yieldNow(),

  lock: (scope, name, body) => locking(scope, scope.names[name].lock(), body),
  read: (scope, name, body) => locking(scope, scope.names[name].read(), body),
  write: (scope, name, body) => locking(scope, scope.names[name].write(), body),
  acquire: (scope, name, weight, body) => locking(scope, scope.names[name].acquire(weight), body),
  try_lock(scope, name, body, onBusy) {
    const guard = scope.names[name].tryLock();
    return guard ? holding(scope, guard, body) : runBody(onBusy, scope);
  },

  send: ({ names }, name, message) => names[name].sender.send(message),
  *reserve(scope, name, message, body) {
    const permit = yield* scope.names[name].sender.reserve();
    try {
      yield* runBody(body, scope);
      permit.send(message);
    } finally {
      permit[Symbol.dispose]();
    }
  },
  try_send: (scope, name, message, onFull) => !scope.names[name].sender.trySend(message) && runBody(onFull, scope),
  *recv({ names, log }, name) {
    log(`${name}:${yield* names[name].receiver.recv()}`);
  },
  oneshot_send: ({ names }, name) => names[name].sender.send(),
  oneshot_recv: ({ names }, name) => names[name].receiver.recv(),
  notify_one: ({ names }, name) => names[name].notifyOne(),
  notify_waiters: ({ names }, name) => names[name].notifyWaiters(),
  notified: ({ names }, name) => names[name].notified(),
  watch_send: ({ names }, name, value) => names[name].sender.send(value),
  *changed({ names, log }, name, index) {
    log(`${name}:${yield* names[name].receivers[index].changed()}`);
  },

  let: (scope, name, body) => declare(scope, name, api.pin(runBody(body, scope), { name })),
  await: ({ names }, name) => names[name],
  drop: ({ names }, name) => names[name].drop(),
  *select(scope, arms) {
    const futures = arms.map(([arm]) => (typeof arm === 'string' ? scope.names[arm] : runBody(arm, scope)));
    const { key } = yield* api.select({ ...futures });
    yield* runBody(arms[key][1], scope);
  },
  timeout: (scope, ms, body, onElapsed) =>
    catching(scope, api.timeout(ms, runBody(body, scope)), hasCode('TIMEOUT'), onElapsed),
  join: (scope, bodies) => api.join(branches(scope, bodies)),
  try_join: (scope, bodies, onFail) => catching(scope, api.tryJoin(branches(scope, bodies)), is(FAIL), onFail),
  fail() {
    throw FAIL;
  },
  repeat(scope, times, body) {
    const countDown = function* () {
      return times-- > 0;
    };
    return catching(scope, loop(scope, countDown, body), is(BREAK), []);
  },
  break() {
    throw BREAK;
  },

  spawn: (scope, name, body) => void (scope.names[name] = api.spawn(runBody(body, scope), { name })),
  join_task: (scope, name) => catching(scope, scope.names[name], hasCode('ABORTED'), []),
  abort: ({ names }, name) => names[name].abort(),

  unordered: (scope, name, bodies) => declare(scope, name, api.unordered(members(scope, bodies), { name })),
  ordered: (scope, name, bodies) => declare(scope, name, api.ordered(members(scope, bodies), { name })),
  buffered: (scope, name, limit, bodies) => declare(scope, name, api.buffered(members(scope, bodies), limit, { name })),
  next,
  for_each: (scope, name, body) =>
    catching(
      scope,
      loop(scope, () => next(scope, name), body),
      is(BREAK),
      [],
    ),
};
