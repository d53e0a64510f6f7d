/**
 * The command stays in our process group, so that it keeps the terminal. Ctrl-C, and many CI systems, signal that whole
 * group, and a signal that we passed on would then arrive twice. Node does not say who sent one, so an idle `cat` in the
 * same group tells us: it dies of a signal for the group, and of no other.
 */
import { type ChildProcess, spawn } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { statOf } from '../processes.js';

const RELAYED = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2'] as const;
/** A signal that we get within this time of the witness's death is the same one, even if `npx` has relayed it. */
const WITNESS_MS = 200;
const GROUP_FIELD = 2;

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
  const startWitness = (): void => {
    const witness = spawn('cat', { stdio: ['pipe', 'ignore', 'ignore'] }).on('error', () => {});
    witness.on('exit', (_, signal) => {
      deaths.set(signal, performance.now());
      if (signal) startWitness();
    });
  };
  const relay = async (signal: NodeJS.Signals): Promise<void> => {
    const since = performance.now() - WITNESS_MS;
    const isInGroup = statOf(command.pid!)[GROUP_FIELD] === statOf(process.pid)[GROUP_FIELD];
    const isForGroup = sleep(WITNESS_MS).then(() => (deaths.get(signal) ?? -Infinity) > since);
    await before(signal);
    if ((await isForGroup) && isInGroup) return;
    if (command.kill(signal)) state.hasPassedOn = true;
  };
  startWitness();
  for (const signal of RELAYED) process.on(signal, relay);
  return state;
}
