/** What the system says about another process. All but the table of processes needs Linux's /proc. */
import { execFileSync } from 'node:child_process';
import { closeSync, existsSync, openSync, readdirSync, readSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { unlessGone } from '../core/gone.js';
import { readProc, STAT, statOf } from '../core/proc.js';
import { packageNameOf } from '../core/stack.js';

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

/** Tells a running process from a later one with the same PID. Undefined once it has ended. */
export function birthOf(pid: number): string | undefined {
  const fields = statOf(pid);
  return fields[STAT.state] === 'Z' ? undefined : fields[STAT.birth];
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
  return withDescendants(processTable(), ({ pid }) => pid === ancestor)
    .filter((row) => row.pid !== ancestor && row.pid !== process.pid && isNode(row))
    .map((row) => ({ pid: row.pid, script: scriptOf(row) }));
}

export interface ProcessRow {
  pid: number;
  parent: number;
  /** Only where `ps` gave it. */
  command?: string[];
  /** Only where /proc gave it: the fields of `stat` that follow the name. */
  stat?: string[];
}

/** Every process that has not ended. */
export function processTable(): ProcessRow[] {
  return process.platform === 'linux' ? tableFromProc() : tableFromPs();
}

/** The rows that `isRoot` picks and all below them, each before its children. */
export function withDescendants(table: ProcessRow[], isRoot: (row: ProcessRow) => boolean): ProcessRow[] {
  const children = new Map<number, ProcessRow[]>(table.map(({ pid }) => [pid, []]));
  for (const row of table) children.get(row.parent)?.push(row);
  const family = new Set<ProcessRow>();
  const add = (row: ProcessRow): void => {
    // A root that turns out to be below another moves to its place there.
    family.delete(row);
    family.add(row);
    for (const child of children.get(row.pid)!) if (child !== row) add(child);
  };
  for (const row of table) if (!family.has(row) && isRoot(row)) add(row);
  return [...family];
}

function tableFromProc(): ProcessRow[] {
  const pids = readdirSync('/proc').map(Number).filter(Number.isInteger);
  return pids.flatMap((pid) => {
    const stat = statOf(pid);
    return stat[STAT.parent] && stat[STAT.state] !== 'Z' ? { pid, parent: Number(stat[STAT.parent]), stat } : [];
  });
}

function tableFromPs(): ProcessRow[] {
  const table = unlessGone(() => execFileSync('ps', ['-axo', 'pid=,ppid=,args='], { encoding: 'utf8', stdio: 'pipe' }));
  return (table?.split('\n') ?? [])
    .map((line) => line.trim().split(/\s+/))
    .map(([pid, parent, ...command]) => ({ pid: Number(pid), parent: Number(parent), command }));
}

export function isNode({ pid, command }: Pick<ProcessRow, 'pid' | 'command'>): boolean {
  return command ? basename(command[0] ?? '') === 'node' : unlessGone(() => runsNode(pid)) === true;
}

/** Of a Node process: its script's name, the package of a library's script, or else its title. */
export function scriptOf({ pid, command = argumentsOf(pid) }: ProcessRow): string {
  const [program = '', ...args] = command;
  const isScript = (arg: string, at: number): boolean =>
    !/^(-r|--require|--import|--loader)$/.test(args[at - 1] ?? '') &&
    (/^[^-\s]\S*\.[cm]?[jt]sx?$/.test(arg) || existsSync(resolve(`/proc/${pid}/cwd`, arg)));
  const script = args.find(isScript) ?? program.split(' ')[0]!;
  const library = packageNameOf(script);
  return library && library !== '.bin' ? library : basename(script);
}
