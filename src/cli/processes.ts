/** What the system says about another process. All but `nodesBelow` needs Linux's /proc. */
import { execFileSync } from 'node:child_process';
import { closeSync, openSync, readdirSync, readFileSync, readSync } from 'node:fs';
import { basename } from 'node:path';

export interface NodeProcess {
  pid: number;
  /** The script's name, or else the process's title. Never its arguments. */
  script: string;
}

/** The symbol of `node::Start`, which Node's binary exports or imports, whatever it is called. Bun's and Deno's do not. */
const NODE_SYMBOL = Buffer.from('_ZN4node5Start');
const CHUNK_BYTES = 1 << 20;
/** The table of symbols is near the start. */
const MAX_CHUNKS = 32;

/** A file under /proc/PID. Empty if the process has ended, or hides it. */
export function readProc(pid: number | 'self', name: string): string {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'utf8');
  } catch {
    return '';
  }
}

/** The words of one line of /proc/PID/status. */
export function statusOf(pid: number, field: string): string[] {
  return new RegExp(`^${field}:\\s*(.*)$`, 'm').exec(readProc(pid, 'status'))?.[1]?.split(/\s+/) ?? [];
}

/** The fields of /proc/PID/stat that follow the name, which may itself hold spaces. */
function statOf(pid: number): string[] {
  const stat = readProc(pid, 'stat');
  return stat.slice(stat.lastIndexOf(')') + 2).split(' ');
}

/** Tells a running process from a later one with the same PID. Undefined once it has ended. */
export function birthOf(pid: number): string | undefined {
  const fields = statOf(pid);
  return fields[0] === 'Z' ? undefined : fields[19];
}

export function argumentsOf(pid: number): string[] {
  return readProc(pid, 'cmdline').split('\0').filter(Boolean);
}

/** Throws if its binary may not be read. */
export function runsNode(pid: number): boolean {
  const binary = openSync(`/proc/${pid}/exe`, 'r');
  try {
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES + NODE_SYMBOL.length);
    for (let index = 0; index < MAX_CHUNKS; index++) {
      const length = readSync(binary, chunk, 0, chunk.length, index * CHUNK_BYTES);
      if (chunk.subarray(0, length).includes(NODE_SYMBOL)) return true;
      if (length < chunk.length) break;
    }
    return false;
  } finally {
    closeSync(binary);
  }
}

/** The Node processes among the descendants of `ancestor`, but for this one. None on Windows. */
export function nodesBelow(ancestor: number): NodeProcess[] {
  const table = process.platform === 'linux' ? tableFromProc() : tableFromPs();
  const family = new Set([ancestor]);
  for (const member of family) for (const { pid, parent } of table) if (parent === member) family.add(pid);
  return table
    .filter(({ pid }) => pid !== ancestor && pid !== process.pid && family.has(pid))
    .flatMap(({ pid, command }) =>
      isNode(pid, command) ? { pid, script: scriptOf(command ?? argumentsOf(pid)) } : [],
    );
}

interface Row {
  pid: number;
  parent: number;
  /** Only where `ps` gave it. */
  command?: string[];
}

function tableFromProc(): Row[] {
  const pids = readdirSync('/proc').map(Number).filter(Number.isInteger);
  return pids.map((pid) => ({ pid, parent: Number(statOf(pid)[1]) }));
}

function tableFromPs(): Row[] {
  try {
    const lines = execFileSync('ps', ['-axo', 'pid=,ppid=,args='], { encoding: 'utf8', stdio: 'pipe' }).split('\n');
    return lines
      .map((line) => line.trim().split(/\s+/))
      .map(([pid, parent, ...command]) => ({ pid: Number(pid), parent: Number(parent), command }));
  } catch {
    return [];
  }
}

function isNode(pid: number, command: string[] | undefined): boolean {
  try {
    return command ? basename(command[0] ?? '') === 'node' : runsNode(pid);
  } catch {
    return false;
  }
}

function scriptOf([program = '', ...args]: string[]): string {
  const isScript = (arg: string, at: number): boolean =>
    /^[^-\s]\S*\.[cm]?[jt]s$/.test(arg) && !/^(-r|--require|--import|--loader)$/.test(args[at - 1] ?? '');
  return basename(args.find(isScript) ?? program.split(' ')[0]!);
}
