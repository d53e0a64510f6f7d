/** What Linux says of a process in /proc: what each thread is doing, and where its sockets lead. */
import { readdirSync } from 'node:fs';
import { unlessGone } from '../core/gone.js';
import { linkOf, MS_PER_TICK, readProc, statOf } from '../core/proc.js';

/** The system calls in which a thread can sleep for long, by what it is then waiting for. */
export type Call = 'read' | 'write' | 'poll' | 'futex' | 'sleep' | 'child' | 'open' | 'lock' | 'connect' | 'other';

export interface KernelThread {
  tid: number;
  /** `disk` is a sleep that no signal ends. */
  state: 'running' | 'asleep' | 'disk' | 'stopped' | 'ended';
  /** Absent if it is in no call, or if the caller may not see it. */
  call?: Call;
  /** For `read` and `write`. A path is left out, since it may hold users' data. */
  descriptor?: { fd: number; kind: 'pipe' | 'socket' | 'terminal' | 'file' };
  /** For `poll`: the descriptor of the set that it waits on. */
  pollFd?: number;
  /** Known only while it is off the CPU. */
  stackPointer?: number;
}

export interface Endpoint {
  address?: string;
  port?: number;
}

/** Their numbers differ by architecture. */
const CALLS: Partial<Record<string, Partial<Record<Call, number[]>>>> = {
  x64: {
    read: [0, 17, 19, 45, 47],
    write: [1, 18, 20, 44, 46],
    poll: [7, 23, 232, 270, 271, 281, 426, 441],
    futex: [202, 449],
    sleep: [34, 35, 128, 130, 230],
    child: [61, 247],
    open: [2, 257, 437],
    lock: [72, 73],
    connect: [42],
  },
  arm64: {
    read: [63, 65, 67, 207, 212],
    write: [64, 66, 68, 206, 211],
    poll: [22, 72, 73, 426, 441],
    futex: [98, 449],
    sleep: [101, 115, 133, 137],
    child: [95, 260],
    open: [56, 437],
    lock: [25, 32],
    connect: [203],
  },
};
const STATES: Record<string, KernelThread['state']> = {
  R: 'running',
  D: 'disk',
  T: 'stopped',
  t: 'stopped',
  Z: 'ended',
};

/** Empty if the process has gone. The main thread's `tid` is the pid. */
export function threadsOf(pid: number): KernelThread[] {
  const tids = unlessGone(() => readdirSync(`/proc/${pid}/task`)) ?? [];
  return tids.flatMap((tid) => threadOf(pid, Number(tid)) ?? []);
}

export function threadOf(pid: number, tid = pid): KernelThread | undefined {
  const [letter] = statOf(`${pid}/task/${tid}`);
  if (!letter) return undefined;
  const thread: KernelThread = { tid, state: STATES[letter] ?? 'asleep' };
  // "running", or the call's number, its arguments, the stack pointer and the program counter. Outside a call the number is -1.
  const words = readProc(pid, `task/${tid}/syscall`).split(' ').map(Number);
  const [number = -1, fd = 0] = words;
  if (words.length < 3) return thread;
  thread.stackPointer = words.at(-2);
  if (number < 0) return thread;
  const calls = Object.entries(CALLS[process.arch] ?? {}) as [Call, number[]][];
  thread.call = calls.find(([, numbers]) => numbers.includes(number))?.[0] ?? 'other';
  if (thread.call === 'poll') thread.pollFd = fd;
  if (thread.call === 'read' || thread.call === 'write') thread.descriptor = { fd, kind: kindOf(linkOf(pid, fd)) };
  return thread;
}

/** For how many milliseconds the process has been alive. */
export function uptimeOf(pid: number): number {
  return parseFloat(readProc('.', 'uptime')) * 1000 - Number(statOf(pid)[19]) * MS_PER_TICK;
}

/** The CPU time that the calling thread has used. */
export function ownCpuMs(): number {
  const [user, system] = statOf('thread-self').slice(11);
  return (Number(user) + Number(system)) * MS_PER_TICK;
}

/** Gives both ends of a descriptor, if that is a TCP or UDP socket. It reads the kernel's tables once. */
export function endpointsIn(pid: number): (fd: number) => { local: Endpoint; peer: Endpoint } | undefined {
  let rows: Map<string, string[]> | undefined;
  const readRows = (): [string, string[]][] =>
    ['tcp', 'tcp6', 'udp', 'udp6']
      .flatMap((table) => readProc(pid, `net/${table}`).split('\n'))
      .map((line) => line.trim().split(/\s+/))
      .map((row) => [`socket:[${row[9]}]`, row]);
  return (fd) => {
    const [, local, peer] = (rows ??= new Map(readRows())).get(linkOf(pid, fd)) ?? [];
    return local && peer
      ? { local: endpointOf(local), peer: peer.endsWith(':0000') ? {} : endpointOf(peer) }
      : undefined;
  };
}

/** The kernel prints an address in hexadecimal, in words of four bytes in the machine's order. */
function endpointOf(text: string): Endpoint {
  const [host = '', port = ''] = text.split(':');
  const bytes = Buffer.from(host, 'hex').swap32();
  if (bytes.length === 4) return { address: bytes.join('.'), port: parseInt(port, 16) };
  const { SocketAddress } = process.getBuiltinModule('node:net');
  const address = bytes.toString('hex').replace(/(.{4})(?!$)/g, '$1:');
  return { address: new SocketAddress({ address, family: 'ipv6' }).address, port: parseInt(port, 16) };
}

function kindOf(link: string): NonNullable<KernelThread['descriptor']>['kind'] {
  if (link.startsWith('pipe:')) return 'pipe';
  if (link.startsWith('socket:')) return 'socket';
  return /^\/dev\/(pts|tty)/.test(link) ? 'terminal' : 'file';
}
