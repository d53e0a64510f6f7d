// SES freezes the built-ins, and hands out call sites of its own.
import 'ses';
import { Mutex } from 'async-mutex';

globalThis.lockdown();
await new Mutex().runExclusive(() => new Promise((resolve) => setTimeout(resolve, 10)));
console.log('done');
