// What a dump says to do must be possible, and must fit what was seen.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runCommand, withProgram } from '../support/program.js';

const FIXTURE = join(import.meta.dirname, 'fixtures/advice.js');

const dumpOf = (scene, ...signs) =>
  withProgram(FIXTURE, { args: [scene] }, async (program) => {
    await program.until(({ stdout }) => stdout);
    return program.until(async ({ pid }) => {
      const { stdout } = await runCommand(['dump', String(pid), '--format', 'json']);
      const { pending = [] } = JSON.parse(stdout || '{}');
      return signs.every((isSign) => pending.some(isSign)) && pending;
    });
  });

test.for([
  ['http', 'closeAllConnections()'],
  ['http2', "the server's 'session' event"],
  ['net', "the server's 'connection' event"],
])('a closing %s server is told of a way that it has to end its connections', async ([scene, way]) => {
  const isClosing = ({ label }) => label.endsWith('is closing');
  expect((await dumpOf(scene, isClosing)).find(isClosing).hint).toContain(way);
});

test('an upload that its parser has stopped taking is blamed on neither end() nor a missing reader', async () => {
  // The two ends fill up in either order.
  const pending = await dumpOf(
    'upload',
    ({ notes }) => notes?.includes('the peer has yet to read what was sent'),
    ({ type, notes }) =>
      type === 'request' && notes.includes('its body is piped to a stream that has stopped taking it'),
  );
  expect(JSON.stringify(pending)).not.toContain('end()');
});

test('a fetch that hangs is listed once', async () => {
  const pending = await dumpOf('silent', ({ type }) => type === 'request');
  expect(pending.filter(({ label }) => label.startsWith('an HTTP GET'))).toMatchObject([
    { type: 'await', notes: expect.arrayContaining(['no response has begun']) },
  ]);
});

test('a stream that cannot end before it is read is said to be unread', async () => {
  const isEnd = ({ label }) => label === 'an event, "end"';
  expect((await dumpOf('unread', isEnd)).find(isEnd)).toMatchObject({
    notes: ['a stream (PassThrough) is full, and nobody reads it', 'the Readable has data that is not being read'],
    hint: expect.stringContaining('Read that stream'),
  });
});
