/**
 * The command stays in our process group, so that it keeps the terminal. Ctrl-C, and many CI systems, signal that whole
 * group, and a signal that we passed on would then arrive twice. Node does not say who sent one, so an idle `cat` in the
 * same group tells us: it dies of a signal for the group, and of no other.
 */
import { type ChildProcess, type ChildProcessByStdio, spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Readable, Writable } from 'node:stream';
import { STAT, statOf } from '../../core/proc.js';

const RELAYED = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2'] as const;
/** A signal that comes this soon after one for the group is the same one, which `npx` has relayed. */
const SAME_SIGNAL_MS = 200;

interface Witness {
  child: ChildProcessByStdio<Writable, Readable, null>;
  closed: Promise<void>;
}

export interface Relay {
  /** A signal was for us alone, so no process but the command has had it. */
  hasPassedOn: boolean;
  stop(): void;
}

/** Passes our signals on to the `command`, each once `before` has settled. */
export function relaySignals(command: ChildProcess, before: (signal: NodeJS.Signals) => Promise<void>): Relay {
  const state = { hasPassedOn: false, stop: () => RELAYED.forEach((signal) => process.off(signal, relay)) };
  const deaths = new Map<NodeJS.Signals | null, number>();
  // It ends when we do, since its input closes. Where there is no `cat`, every signal is passed on.
  const startWitness = (): Witness => {
    const child = spawn('cat', { stdio: ['pipe', 'pipe', 'ignore'] }).on('error', () => {});
    child.stdin.on('error', () => {});
    const closed = new Promise<void>((resolve) =>
      child.on('close', (_, signal) => {
        deaths.set(signal, performance.now());
        if (signal) witness = startWitness();
        resolve();
      }),
    );
    return { child, closed };
  };
  let witness = startWitness();
  const relay = async (signal: NodeJS.Signals): Promise<void> => {
    const since = performance.now() - SAME_SIGNAL_MS;
    const isInGroup = statOf(command.pid!)[STAT.group] === statOf(process.pid)[STAT.group];
    // If it has the signal too, it dies before it can answer.
    const { child, closed } = witness;
    child.stdin.write('\n');
    await Promise.all([before(signal), Promise.race([closed, once(child.stdout, 'data')])]);
    if (isInGroup && (deaths.get(signal) ?? -Infinity) > since) return;
    if (command.kill(signal)) state.hasPassedOn = true;
  };
  for (const signal of RELAYED) process.on(signal, relay);
  return state;
}
