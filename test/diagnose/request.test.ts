import { expect, test } from 'vitest';
import { requestOf } from '../../dist/diagnose/request.js';

const line = (line: number) => ({ file: '/app/routes.js', line, column: 1 });
const wait = (since: number, lines: number[], traceId?: string) => ({ since, functions: lines.map(line), traceId });
const request = (route: string, handler: number, rest = {}) => ({
  method: 'GET',
  route,
  state: 'unanswered',
  stack: [line(handler)],
  ...rest,
});

test('is the request in whose handler the oldest wait was asked for', () => {
  const open = [request('/young', 10), request('/old', 20, { traceId: 'a' })];
  expect(requestOf([wait(2, [1, 10]), wait(1, [1, 20])], open)).toEqual({ method: 'GET', route: '/old', traceId: 'a' });
});

test('is found by its trace where the handler is out of sight', () => {
  const open = [request('/a', 10, { traceId: 'a' }), request('/b', 10, { traceId: 'b' })];
  expect(requestOf([wait(1, [], 'b')], open)).toEqual({ method: 'GET', route: '/b', traceId: 'b' });
});

test('has no trace when it could be that of another request for the route', () => {
  const open = [request('/a', 10, { traceId: 'a' }), request('/a', 10, { traceId: 'b' })];
  expect(requestOf([wait(1, [10])], open)).toEqual({ method: 'GET', route: '/a' });
});

test.each([
  ['no handler is on its stack', [request('/a', 20)]],
  ['its handler serves several routes', [request('/a', 10), request('/b', 10)]],
  ['the response has begun', [request('/a', 10, { state: 'streaming' })]],
])('is not guessed when %s', (_, open) => {
  expect(requestOf([wait(1, [10])], open)).toBeUndefined();
});
