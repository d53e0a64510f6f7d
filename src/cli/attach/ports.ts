/** Addresses, and the TCP ports on which a process listens, from Linux's /proc. */
import { readdirSync } from 'node:fs';
import { BlockList, isIP } from 'node:net';
import { endianness } from 'node:os';
import { unlessGone } from '../../core/gone.js';
import { linkOf, readProc } from '../../core/proc.js';

export interface Address {
  host: string;
  port: number;
}

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

export function isLoopback(host: string): boolean {
  return host === 'localhost' || (isIP(host) !== 0 && LOOPBACK.check(host, isIP(host) === 4 ? 'ipv4' : 'ipv6'));
}

/** Where to connect to a socket that listens on `host`. */
export function reachable({ host, port }: Address): Address {
  return { host: host === '0.0.0.0' || host === 'localhost' ? '127.0.0.1' : host === '::' ? '::1' : host, port };
}

export function formatAddress({ host, port }: Address): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

/** Reads `[host:]port` or `host`, as Node's own flags do. */
export function parseHostPort(text: string): Partial<Address> {
  if (/^\d+$/.test(text)) return { port: Number(text) };
  const [, host = text, port] = /^(.*):(\d+)$/.exec(text) ?? [];
  return { ...(host && { host: host.replace(/^\[(.*)\]$/, '$1') }), ...(port && { port: Number(port) }) };
}

export interface Listener extends Address {
  /** Names the socket itself. */
  inode: string;
}

const LISTEN = '0A';
/** Node starts with an event loop each for tracing, for delayed tasks and for the main thread. The inspector's comes later. */
const LOOPS_AT_START = 3;

/** Every process's, on the network of `pid`. */
export function allListeners(pid: number): Listener[] {
  return ['tcp', 'tcp6']
    .flatMap((table) => readProc(pid, `net/${table}`).split('\n'))
    .map((line) => line.trim().split(/\s+/))
    .filter((fields) => fields[3] === LISTEN)
    .map((fields) => {
      const [host = '', port = ''] = fields[1]!.split(':');
      return { host: decodeHost(host), port: parseInt(port, 16), inode: fields[9]! };
    });
}

export function listenersOf(pid: number): Listener[] {
  const targets = new Set(descriptorsOf(pid).values());
  return allListeners(pid).filter(({ inode }) => targets.has(`socket:[${inode}]`));
}

/** Leaves out those that the main thread serves, so that the program's own servers are sent nothing. */
export function possibleInspectorsOf(pid: number): Listener[] {
  const descriptors = descriptorsOf(pid);
  const watched = loopsAmong(descriptors)
    .slice(0, LOOPS_AT_START)
    .flatMap((loop) => [...readProc(pid, `fdinfo/${loop}`).matchAll(/^tfd:\s*(\d+)/gm)]);
  const targets = new Set(descriptors.values());
  for (const [, fd] of watched) targets.delete(descriptors.get(Number(fd)) ?? '');
  return allListeners(pid).filter(({ inode }) => targets.has(`socket:[${inode}]`));
}

/** Whether its main thread is waiting for events in its own loop. `execSync` and the like wait in a loop of their own. */
export function isIdle(pid: number): boolean {
  if (!/epoll|ep_poll/.test(readProc(pid, 'wchan'))) return false;
  // A later loop is a worker thread's or a native call's. The system call's first argument says which loop is waited on.
  const laterLoops = loopsAmong(descriptorsOf(pid)).slice(LOOPS_AT_START);
  const [, waitedOn] = readProc(pid, 'syscall').split(' ');
  return laterLoops.every((loop) => waitedOn !== undefined && loop !== Number(waitedOn));
}

function loopsAmong(descriptors: Map<number, string>): number[] {
  return [...descriptors.keys()].filter((fd) => descriptors.get(fd) === 'anon_inode:[eventpoll]').sort((a, b) => a - b);
}

function descriptorsOf(pid: number): Map<number, string> {
  const descriptors = unlessGone(() => readdirSync(`/proc/${pid}/fd`)) ?? [];
  return new Map(descriptors.map((fd) => [Number(fd), linkOf(pid, fd)]));
}

/** The kernel prints an address as 32-bit words, each in the machine's byte order. */
function decodeHost(hex: string): string {
  const bytes = Buffer.from(hex, 'hex');
  if (endianness() === 'LE') bytes.swap32();
  if (bytes.length === 4) return bytes.join('.');
  const groups = bytes.toString('hex').match(/.{4}/g) ?? [];
  return new URL(`http://[${groups.join(':')}]`).hostname.slice(1, -1);
}
