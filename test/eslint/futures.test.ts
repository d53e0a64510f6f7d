import { describe, expect, test } from 'vitest';
import { lint, programs } from './support.js';

const PRELUDE = `import * as fl from 'futurelock';
import { channel, Mutex, pin, select, sleep, spawn, timeout, unboundedChannel } from 'futurelock';
const lock = new Mutex();
const { sender, receiver } = channel(1);
function* save() { yield* sleep(1); }`;

describe('no-unpolled-future', () => {
  programs(PRELUDE, {
    'a forgotten yield*': `
      function* main() {
        sleep(1); // <- no-unpolled-future
        fl.yieldNow(); // <- no-unpolled-future
        save(); // <- no-unpolled-future
        sender.send(1); // <- no-unpolled-future
        pin(save()); // <- no-unpolled-future
      }`,
    'a future taken for its result': `
      function* main() {
        const guard = lock.lock(); // <- no-unpolled-future
        guard.release();
        const { key } = select({ a: save(), b: save() }); // <- no-unpolled-future
        if (receiver.recv() === key) return; // <- no-unpolled-future
        using other = lock.lock(); // <- no-unpolled-future
      }`,
    'await and yield do not poll': `
      await sleep(1); // <- no-unpolled-future
      fl.run(function* () {
        yield save(); // <- no-unpolled-future
      });`,
    'a method that is a future': `
      class Store {
        #lock = new Mutex();
        *flush() { using guard = yield* this.#lock.lock(); }
        *close() {
          this.flush(); // <- no-unpolled-future
        }
      }`,
    'futures that are polled, or go elsewhere': `
      function* main(list) {
        const later = sleep(1);
        yield* later;
        spawn(save());
        list.push(save());
        this.pending = lock.lock();
        save().next();
        return sleep(2);
      }
      export const shared = sleep(1);
      function* jobs() { yield save(); }`,
    'things that are not futures': `
      function* numbers() { yield* [1, 2]; }
      function* main(socket, sleep) {
        numbers();
        socket.send(1);
        sleep(1);
        unboundedChannel().sender.send(1);
        const permit = yield* sender.reserve();
        permit.send(1);
      }`,
  });

  test.each([
    ['sleep(1);', 'yield* sleep(1);'],
    ['yield sleep(1);', 'yield* sleep(1);'],
    ['const nap = sleep(1);', 'const nap = yield* sleep(1);'],
  ])('suggests a fix for %s', (wrong, right) => {
    const program = (statement) => `${PRELUDE} fl.run(function* () { ${statement} });`;
    const [{ suggestions }] = lint(program(wrong));
    const { range, text } = suggestions[0].fix;
    expect(program(wrong).slice(0, range[0]) + text + program(wrong).slice(range[1])).toBe(program(right));
  });
});

describe('no-cancel-unsafe-send', () => {
  programs(PRELUDE, {
    'in a select or a timeout': `
      function* main(isReady) {
        yield* select({ sent: isReady && sender.send(1), timer: sleep(1) }); // <- no-cancel-unsafe-send
        const send = sender.send(2);
        yield* timeout(5, send); // <- no-cancel-unsafe-send
      }`,
    'through a parameter and a field': `
      function* offer(to, message) {
        yield* timeout(5, to.send(message)); // <- no-cancel-unsafe-send
      }
      spawn(offer(sender, 1));
      class Outbox {
        #mail = channel(4);
        *post(letter) {
          yield* timeout(5, this.#mail.sender.send(letter)); // <- no-cancel-unsafe-send
        }
      }`,
    'reserving, pinning, and other sends': `
      function* main(socket) {
        (yield* timeout(5, sender.reserve())).send(1);
        const sending = pin(sender.send(2));
        yield* select({ sending, timer: sleep(1) });
        yield* sending;
        yield* timeout(5, socket.send(3));
        yield* sender.send(4);
      }`,
  });
});

describe('the blunt rules', () => {
  const config = { rules: { 'futurelock/no-borrow-in-select': 'warn', 'futurelock/no-wait-in-select-arm': 'warn' } };
  programs(
    PRELUDE,
    {
      'a borrowed future': `
        function* main() {
          const first = pin(save()), task = spawn(save());
          yield* select({ first, task, owned: save() }); // <- no-borrow-in-select
          first.drop();
        }`,
      'a wait in an arm': `
        function* main() {
          const winner = yield* select({ job: receiver.recv(), timer: sleep(1) });
          if (winner.key === 'job') yield* save(); // <- no-wait-in-select-arm
          else spawn(function* () { yield* save(); });
          switch ((yield* select({ job: receiver.recv(), timer: sleep(1) })).key) {
            case 'timer':
              yield* save(); // <- no-wait-in-select-arm
          }
          yield* save();
        }`,
    },
    { config },
  );
});
