// A debounced function releases the guard. Called twice, it sets its second timer from its first.
// expect: unconfirmed
import { Mutex } from 'async-mutex';
import debounce from 'lodash-es/debounce.js';

const gate = new Mutex();
const releases = [];
const flush = debounce(() => releases.pop()(), 1800);
flush();
setTimeout(flush, 1600);

releases.push(await gate.acquire());
await gate.waitForUnlock();
console.log('done');
