/** What ioredis and node-redis have in common: one connection, whose commands are answered in order. */
import type { Session } from '../../record/databases/index.js';
import type { Call, TrackedClaim } from '../../record/index.js';
import { Connection, type Driver, IN_FLIGHT } from './connection.js';
import { asStep } from './lending.js';

type Blocking = 'blocking' | 'polling';

/** Where each blocking command has its time limit, of which 0 is none: from the end if negative. */
const LIMIT_AT = new Map([
  ...['blpop', 'brpop', 'brpoplpush', 'blmove', 'bzpopmin', 'bzpopmax', 'wait', 'waitaof'].map((name) => [name, -1]),
  ...['blmpop', 'bzmpop'].map((name) => [name, 0]),
] as [string, number][]);

const blockers = new WeakMap<TrackedClaim, Blocking>();

export function redisDriver<Client extends object>(
  library: string,
  read: (client: Client) => { address: string | undefined; isDown: boolean },
): Driver<Client> {
  const stateOf = (client: Client): Session['state'] =>
    read(client).isDown ? 'down' : blockers.get(Connection.of(client).running!);
  return {
    resource: {
      kind: 'connection',
      library,
      capacity: 1,
      // Such a wait has a finding of its own, which says more.
      wayOut: (client) => stateOf(client) && 'The server may yet answer.',
    },
    activityOf: () => IN_FLIGHT,
    sessionOf: (client) => ({ noun: 'command', address: read(client).address, state: stateOf(client) }),
  };
}

/** Records a command, of which `args` follow the name. Call what it returns when the command has been answered. */
export function sendCommand(
  call: Call<object>,
  driver: Driver,
  command: { name: unknown; args: readonly unknown[]; canEnd: boolean },
): () => void {
  const { self: client } = call;
  const connection = Connection.of(client);
  const blocking = blockingOf(String(command.name).toLowerCase(), command.args);
  const claim = (call.claim = connection.ask(client, driver, { above: call.entry, canEnd: command.canEnd }));
  if (blocking) blockers.set(claim, blocking);
  connection.start(client);
  call.asLibrary();
  return asStep(() => connection.finishAndStartNext(client, claim));
}

function blockingOf(name: string, args: readonly unknown[]): Blocking | undefined {
  const at = name === 'xread' || name === 'xreadgroup' ? streamLimitAt(name, args) : LIMIT_AT.get(name);
  if (at === undefined) return undefined;
  return Number(String(args.at(at))) === 0 ? 'blocking' : 'polling';
}

/** `BLOCK` is an option, after any `GROUP group consumer` and before `STREAMS`. */
function streamLimitAt(name: string, args: readonly unknown[]): number | undefined {
  for (let at = name === 'xreadgroup' ? 3 : 0; at < args.length; at++) {
    const word = String(args[at]).toUpperCase();
    if (word === 'BLOCK') return at + 1;
    if (word === 'STREAMS') break;
  }
  return undefined;
}
