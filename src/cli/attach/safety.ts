/** The reasons not to touch a process, its own flags among them. Each check throws a refusal that says why. */
import { parseEnv } from 'node:util';
import { readFileSync, readlinkSync } from 'node:fs';
import { constants } from 'node:os';
import { FuturelockError } from '../../core/errors.js';
import { unlessGone } from '../../core/gone.js';
import { readProc, statusOf } from '../../core/proc.js';
import { printable } from '../../report/render/phrases.js';
import { argumentsOf, birthOf, type NodeProcess, runsNode } from '../processes.js';
import { type Address, allListeners, formatAddress, isLoopback, listenersOf, parseHostPort } from './ports.js';

const BY_ADDRESS =
  'Open its inspector yourself, on loopback, and give the address: `futurelock dump --attach 127.0.0.1:9229`.';
const WITHOUT_SIGNAL = 'Start the program with `--require futurelock/register`, and `dump` needs no signal.';
const OTHER_NETWORK =
  'is on another network, as in a container, so its port is out of reach. Run this command in there.';
export const EXPOSURE =
  'which is not loopback, so anyone who can reach that address could run code in it. To accept that, add --allow-exposed.';
const SIGUSR1_BIT = 1n << BigInt((constants.signals.SIGUSR1 ?? 1) - 1);
const ANY_HOST = ['0.0.0.0', '::'];

/** The process was not touched. */
export function refusal(pid: number, reason: string): FuturelockError {
  return new FuturelockError('ERR_FUTURELOCK_ATTACH_REFUSED', `Not attaching to process ${pid}: ${reason}`);
}

/** It is this user's Node process, it is running, and its ports are ours to see. */
export function checkProcess(pid: number): void {
  if (process.platform !== 'linux') {
    const open = process.platform === 'win32' ? `node -e "process._debugProcess(${pid})"` : `kill -USR1 ${pid}`;
    throw refusal(pid, `only Linux shows whether a signal is safe. ${BY_ADDRESS} \`${open}\` opens it.`);
  }
  const [real, effective] = statusOf(pid, 'Uid').map(Number);
  if (real === undefined) throw refusal(pid, `/proc does not show it. ${BY_ADDRESS}`);
  if (real !== process.getuid!() || effective !== process.geteuid!()) {
    throw refusal(pid, `it belongs to another user (uid ${effective}). Run this command as that user.`);
  }
  if (pid === process.pid) throw refusal(pid, 'it is this very command.');
  const [group] = statusOf(pid, 'Tgid');
  if (Number(group) !== pid) throw refusal(pid, `it is a thread of process ${group}. Name that one.`);
  if (/^t/i.test(statusOf(pid, 'State')[0] ?? '')) {
    throw refusal(pid, `it is stopped, so it cannot answer. Resume it with \`kill -CONT ${pid}\`.`);
  }
  const isNode = unlessGone(() => runsNode(pid));
  if (isNode === undefined) throw refusal(pid, `the system does not let us read what it runs. ${BY_ADDRESS}`);
  if (!isNode) {
    const name = printable(readProc(pid, 'comm').trim());
    throw refusal(pid, `it runs "${name}", which is not Node, and the signal that opens an inspector could end it.`);
  }
  if (isOnAnotherNetwork(pid)) throw refusal(pid, `it ${OTHER_NETWORK}`);
}

/** SIGUSR1 will open its inspector, where we can find it and nobody else can reach it. */
export function checkSignal(pid: number, allowExposed: boolean): void {
  const flags = inspectorFlagsOf(pid);
  const { address, isDeaf } = flags;
  if (isDeaf) throw refusal(pid, `it was started with --disable-sigusr1. ${WITHOUT_SIGNAL}`);
  const harm = harmOfSignal(pid, flags, allowExposed);
  if (harm) throw refusal(pid, `it ${harm}`);
  const rival = allListeners(pid).find(
    ({ host, port }) => port === address?.port && (host === address.host || ANY_HOST.includes(host)),
  );
  if (rival) {
    const owner = listenersOf(pid).some(({ inode }) => inode === rival.inode)
      ? 'the program itself'
      : 'another process';
    throw refusal(
      pid,
      `its inspector would listen on ${printable(formatAddress(address!))}, which ${owner} is using. Free that port, or start programs with --inspect-port=127.0.0.1:0.`,
    );
  }
}

/** A cluster's primary passes the signal on to its workers, and so do wrappers such as dotenv-cli to their child. */
export function checkDescendant(ancestor: number, { pid, script }: NodeProcess, allowExposed: boolean): void {
  const flags = inspectorFlagsOf(pid);
  if (flags.isDeaf) return;
  const harm = isOnAnotherNetwork(pid) ? OTHER_NETWORK : harmOfSignal(pid, flags, allowExposed);
  // One that has just ended shows no handler for any signal.
  if (harm && birthOf(pid)) {
    throw refusal(ancestor, `it may pass the signal on to process ${pid} (${printable(script)}). That one ${harm}`);
  }
}

function harmOfSignal(pid: number, flags: InspectorFlags, allowExposed: boolean): string | undefined {
  if (flags.obstacle) return `was started with ${printable(flags.obstacle)}. ${WITHOUT_SIGNAL}`;
  // Node blocks the signal while it starts, until it can catch it.
  const masks = ['SigBlk', 'SigCgt'].map((field) => BigInt(`0x${statusOf(pid, field)[0] ?? 0}`));
  if (masks.every((mask) => (mask & SIGUSR1_BIT) === 0n)) {
    return 'does not catch SIGUSR1, which would end it and not open its inspector. It may have added a listener for that signal and removed it, or run without an inspector.';
  }
  if (flags.exposedHost !== undefined && !allowExposed) {
    return `would open its inspector on ${printable(flags.exposedHost)}, ${EXPOSURE}`;
  }
}

function isOnAnotherNetwork(pid: number): boolean {
  const networkOf = (of: number | 'self'): string | undefined => unlessGone(() => readlinkSync(`/proc/${of}/ns/net`));
  return networkOf(pid) !== networkOf('self');
}

/** What `process.pid` is inside it, which differs in a container. */
export function innerPidOf(pid: number): number {
  return Number(statusOf(pid, 'NSpid').at(-1) ?? pid);
}

/** What a process's own flags say of its inspector. */
interface InspectorFlags {
  /** Where it would listen. Port 0 is any free one. Absent if a title has overwritten the command line. */
  address?: Address;
  /** A host that is not loopback, if any flag names one. */
  exposedHost?: string;
  /** Whether `--disable-sigusr1` makes it deaf to the signal. */
  isDeaf: boolean;
  /** The flag that gives the signal another use, or keeps the inspector from being found. */
  obstacle?: string;
}

const NODES_DEFAULT: Address = { host: '127.0.0.1', port: 9229 };
const TAKES_NEXT =
  /^--(inspect-port|debug-port|inspect-publish-uid|(heapsnapshot|report)-signal|env-file(-if-exists)?)$/;
const USES_SIGNAL = /^--(heapsnapshot|report)-signal$/;
const GIVES_ADDRESS = /^--(inspect(-port|-brk|-wait)?|debug-port)$/;

function inspectorFlagsOf(pid: number): InspectorFlags {
  const [program = '', ...args] = argumentsOf(pid);
  const fromFiles = flagsIn(args)
    .filter(([name]) => name.startsWith('--env-file'))
    .map(([, file = '']) => (file.startsWith('/') ? `/proc/${pid}/root${file}` : `/proc/${pid}/cwd/${file}`))
    .map((path) => unlessGone(() => (parseEnv(readFileSync(path, 'utf8')) as NodeJS.ProcessEnv).NODE_OPTIONS));
  const fromEnvironment = /(?:^|\0)NODE_OPTIONS=([^\0]*)/.exec(readProc(pid, 'environ'))?.[1];
  const options = (fromEnvironment ?? fromFiles.findLast(Boolean) ?? '').replaceAll('"', '').split(/\s+/);
  const flags = readFlags([...options, ...args]);
  const isRetitled = args.length === 0 && program !== '';
  return isRetitled ? { ...flags, address: undefined } : flags;
}

/** The script's own arguments cannot be told from Node's, so each is taken as Node's wherever that is the safer guess. */
export function readFlags(words: string[]): InspectorFlags {
  const flags = flagsIn(words);
  const addresses = flags.flatMap(([name, value]) => (value && GIVES_ADDRESS.test(name) ? parseHostPort(value) : []));
  const obstacle = flags.find(([name, value]) =>
    name === '--inspect-publish-uid' ? !value?.includes('http') : USES_SIGNAL.test(name) && value === 'SIGUSR1',
  );
  return {
    address: Object.assign({ ...NODES_DEFAULT }, ...addresses),
    exposedHost: addresses.find(({ host }) => host !== undefined && !isLoopback(host))?.host,
    isDeaf: flags.some(([name]) => name === '--disable-sigusr1'),
    obstacle: obstacle?.filter(Boolean).join('='),
  };
}

function flagsIn(words: string[]): [name: string, value: string | undefined][] {
  return words.flatMap((word, at) => {
    const [, spelling, value] = /^(--[^=]+)(?:=(.*))?$/s.exec(word) ?? [];
    const name = spelling?.replaceAll('_', '-');
    return name ? [[name, value ?? (TAKES_NEXT.test(name) ? words[at + 1] : undefined)]] : [];
  });
}
