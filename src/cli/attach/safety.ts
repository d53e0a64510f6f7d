/** The reasons not to touch a process. Each throws a refusal that says why. */
import { readlinkSync } from 'node:fs';
import { constants } from 'node:os';
import { unlessGone } from '../../core/gone.js';
import { printable } from '../../report/render/phrases.js';
import { birthOf, type NodeProcess, readProc, runsNode, statusOf } from '../processes.js';
import { refusal } from './errors.js';
import { type InspectorFlags, inspectorFlagsOf } from './flags.js';
import { allListeners, formatAddress, listenersOf } from './ports.js';

const BY_ADDRESS =
  'Open its inspector yourself, on loopback, and give the address: `futurelock dump --attach 127.0.0.1:9229`.';
const WITHOUT_SIGNAL = 'Start the program with `--import futurelock/register`, and `dump` needs no signal.';
const OTHER_NETWORK =
  'is on another network, as in a container, so its port is out of reach. Run this command in there.';
export const EXPOSURE =
  'which is not loopback, so anyone who can reach that address could run code in it. To accept that, add --allow-exposed.';
const SIGUSR1_BIT = 1n << BigInt((constants.signals.SIGUSR1 ?? 1) - 1);
const ANY_HOST = ['0.0.0.0', '::'];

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
