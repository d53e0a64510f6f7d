/**
 * A detached process that closes inspectors if the command cannot: it was killed, or it ended while a process might yet open
 * one. It starts before the signal is sent, and does nothing until its standard input ends.
 */
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { closeInspector, InspectorSearch } from './inspector.js';
import { isIdle } from './ports.js';

const POLL_MS = 100;
const IDLE_POLLS = 50;
const CLOSE_MS = 10_000;

process.title = `futurelock: closes the inspector of ${process.argv[2]}`;

// Each line lists the processes that still need watching. The first is written just before the signal.
const latest = (await text(process.stdin)).split('\n').at(-2) ?? '[]';
const searches = (JSON.parse(latest) as [number, string[]][]).map((args) => new InspectorSearch(...args));
await Promise.all(searches.map(closeOnceOpen));

async function closeOnceOpen(search: InspectorSearch): Promise<void> {
  // A process that has sat idle for this long will never open one, and the next to open is the user's own.
  for (let idlePolls = 0; idlePolls < IDLE_POLLS && !search.hasEnded; await sleep(POLL_MS)) {
    const inspector = await search.find();
    if (inspector && (await closeInspector(search.pid, inspector, CLOSE_MS))) return;
    if (!inspector && isIdle(search.pid)) idlePolls++;
  }
}
