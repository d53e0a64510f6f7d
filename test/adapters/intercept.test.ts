import { expect, test } from 'vitest';
import { sharedInterceptor } from '../../dist/adapters/intercept.js';
import { tracker } from '../../dist/record/tracker.js';

tracker.start();

class Request {
  send(text) {
    return `sent ${text}`;
  }
}

function setUp() {
  const seen = [];
  const follow = sharedInterceptor({
    send(call, state) {
      seen.push(state);
      return call.proceed();
    },
  });
  return { seen, follow };
}

test('objects share a wrapper that looks like their method, and keep their own state', () => {
  const { seen, follow } = setUp();
  const [first, second] = [new Request(), new Request()];
  follow(first, 'a');
  follow(second, 'b');
  expect([second.send(1), first.send(2), first.send.call(new Request(), 3)]).toEqual(['sent 1', 'sent 2', 'sent 3']);
  expect(seen).toEqual(['b', 'a']);
  expect(first.send).toBe(second.send);
  expect([first.send.name, first.send.length, Object.keys(first)]).toEqual(['send', 1, []]);
});

test('an object that is followed twice has both states told', () => {
  const { seen, follow } = setUp();
  const request = new Request();
  follow(request, 'a');
  follow(request, 'b');
  expect(request.send(1)).toBe('sent 1');
  expect(seen).toEqual(['b', 'a']);
});

test("an object's own method is still called, detached or not, and stays enumerable", () => {
  const { seen, follow } = setUp();
  const request = { send: (text) => `own ${text}` };
  follow(request, 'a');
  const { send } = request;
  expect([request.send(1), send(2)]).toEqual(['own 1', 'own 2']);
  expect(seen).toEqual(['a', 'a']);
  expect(Object.keys(request)).toEqual(['send']);
});
