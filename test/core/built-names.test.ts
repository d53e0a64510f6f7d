import { expect, test } from 'vitest';
import { shownEvent, shownPath } from '../../dist/core/built-names.js';

const SOURCE = `
  app.get('/prices/:id', show);
  app.post('/bot' + token, hook);
  if (/^\\/report\\.csv/.test(url)) bus.once(\`reply:\${id}\`, done);
  bus.once('cache-warm', done);
  class Orders { @Get(':orderId') find() {} }
`;

test.for([
  ['/', '/'],
  ['/prices/:id', '/prices/:id'],
  ['/Orders/:orderId/*', '/Orders/:orderId/*'],
  ['/bot5b4a9f8e', '/…'],
  ['/alice@example.com/prices', '/…/prices'],
  ['/price', '/…'],
  ['/rices', '/…'],
  ['/…/prices', '/…/prices'],
  ['*', '*'],
])('the path %s is shown as %s', ([path, shown]) => {
  expect(shownPath(path, () => ['', SOURCE])).toBe(shown);
});

test.for([
  ['cache-warm', 'cache-warm'],
  ['reply:5b4a9f8e', '…'],
  ['SIGUSR2', 'SIGUSR2'],
  ['drain', 'drain'],
])('the event %s is shown as %s', ([name, shown]) => {
  expect(shownEvent(name, () => [SOURCE])).toBe(shown);
});

test("no source is read for one of Node's events, or after one that has the name", () => {
  function* sources() {
    yield SOURCE;
    throw new Error('read too far');
  }
  expect(shownEvent('close', () => expect.unreachable())).toBe('close');
  expect(shownPath('/prices', sources)).toBe('/prices');
});
