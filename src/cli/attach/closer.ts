/**
 * A detached process that closes an inspector if the command cannot: it was killed, or it gave up on a process that had yet to
 * open one. It starts before the signal is sent, and does nothing until its standard input ends.
 */
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { closeInspector, InspectorSearch } from './inspector.js';
import { isIdle } from './ports.js';

const POLL_MS = 100;
const IDLE_POLLS = 50;
const CLOSE_MS = 10_000;

const [pid = '', ...others] = process.argv.slice(2);
const search = new InspectorSearch(Number(pid), others);
process.title = `futurelock: closes the inspector of ${pid}`;

// The command writes just before it signals, so with no text there is nothing to close.
if (await text(process.stdin)) {
  // A process that has sat idle for this long will never open one, and the next to open is the user's own.
  for (let idlePolls = 0; idlePolls < IDLE_POLLS && !search.hasEnded; await sleep(POLL_MS)) {
    const inspector = await search.find();
    if (inspector && (await closeInspector(Number(pid), inspector, CLOSE_MS))) break;
    if (!inspector && isIdle(Number(pid))) idlePolls++;
  }
}
