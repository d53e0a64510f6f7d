import { spawn } from 'node:child_process';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export const REGISTER = new URL('../../dist/register.js', import.meta.url).href;
export const COMMAND = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

/** The `env` of a program whose own start-up, such as that of a compiler or a framework, blocks the loop for 100 ms. */
export const SLOW_START = { FUTURELOCK_THRESHOLD: '500ms' };

const KEEP_ALIVE =
  'data:text/javascript,import{isMainThread as m}from"node:worker_threads";if(m)setTimeout(()=>{},120e3)';
/** Some verdicts take two reads of memory, and a test may get a small share of a core. */
const PATIENCE_MS = 90_000;
const POLL_MS = 25;

/** A program in a child process, under the built package. */
export class Program {
  stdout = '';
  stderr = '';
  /** The exit code or the signal's name, once it has ended. */
  code;
  #folder = mkdtempSync(join(tmpdir(), 'futurelock-test-'));
  #closed;

  /**
   * @param {string | URL} script
   * @param {object} [options]
   * @param {string[]} [options.args] the script's own
   * @param {string[]} [options.nodeArgs] go before the preload
   * @param {boolean} [options.register] false for a script that starts the watchdog by itself, or for `COMMAND`
   * @param {boolean} [options.keepAlive] keeps the event loop from running dry, as a server would
   * @param {object} [options.env] added to a threshold of 100 ms and a report file; undefined removes a variable
   * @param {string} [options.node] another Node binary
   * Any other option goes to `spawn`.
   */
  constructor(script, options = {}) {
    const { args = [], nodeArgs = [], register = true, keepAlive, env, node = process.execPath, ...rest } = options;
    const preloads = [keepAlive && KEEP_ALIVE, register && REGISTER].flatMap((url) => (url ? ['--import', url] : []));
    const path = script instanceof URL ? fileURLToPath(script) : script;
    this.reportFile = join(this.#folder, 'report.json');
    this.child = spawn(node, [...nodeArgs, ...preloads, path, ...args], {
      // A group of its own, so that `stop` ends whatever it has started.
      detached: true,
      env: { ...process.env, FUTURELOCK_THRESHOLD: '100ms', FUTURELOCK_REPORT: this.reportFile, ...env },
      ...rest,
    });
    this.pid = this.child.pid;
    for (const name of ['stdout', 'stderr']) {
      this.child[name]?.setEncoding('utf8').on('data', (text) => (this[name] += text));
    }
    this.#closed = new Promise((resolve) => {
      this.child.on('close', (code, signal) => resolve((this.code = code ?? signal)));
    });
  }

  /** The report file as it is now. Undefined until there has been a finding. */
  get report() {
    return existsSync(this.reportFile) ? JSON.parse(readFileSync(this.reportFile, 'utf8')) : undefined;
  }

  /** Cleared ones included. */
  get findings() {
    return this.report?.findings ?? [];
  }

  /** The whole JSON lines on stderr. */
  get log() {
    const lines = this.stderr.split('\n').slice(0, -1);
    return lines.flatMap((line) => (line.startsWith('{"level"') ? JSON.parse(line) : []));
  }

  /** Resolves with the first truthy `condition(program)`. Rejects if the program ends, or time is up, before that. */
  async until(condition, patienceMs = PATIENCE_MS) {
    const deadline = Date.now() + patienceMs;
    for (;;) {
      const result = await condition(this);
      if (result) return result;
      if (this.code !== undefined || Date.now() > deadline) {
        const why = this.code === undefined ? 'Time was up' : `The program ended (${this.code})`;
        throw new Error(`${why} before ${condition}\nstdout: ${this.stdout}\nstderr: ${this.stderr.slice(-4000)}`);
      }
      await Promise.race([sleep(POLL_MS), this.#closed]);
    }
  }

  /** The first finding that `matches`; by default, the first confirmed one. */
  finding(matches = ({ confidence }) => confidence === 'confirmed') {
    return this.until(() => this.findings.find(matches));
  }

  /** Resolves with `code`. */
  async exit(patienceMs) {
    await this.until(() => this.code !== undefined, patienceMs);
    return this.code;
  }

  /** Ends it and its descendants, and removes its report. */
  async stop() {
    try {
      if (this.code === undefined) process.kill(-this.pid, 'SIGKILL');
    } catch {
      // It has just ended by itself.
    }
    this.child.stderr?.resume();
    await this.#closed;
    rmSync(this.#folder, { recursive: true, force: true });
  }
}

/** Resolves with `use(program)`, and stops the program whatever happens. */
export async function withProgram(script, options, use) {
  const program = new Program(script, options);
  try {
    return await use(program);
  } finally {
    await program.stop();
  }
}

/** Runs a program to its end. */
export function runProgram(script, options) {
  return withProgram(script, options, async (program) => {
    const code = await program.exit();
    const { stdout, stderr, report, findings, log } = program;
    return { code, stdout, stderr, report, findings, log };
  });
}

/** Runs `futurelock` with `args` to its end. */
export function runCommand(args, options) {
  return runProgram(COMMAND, { register: false, args, ...options });
}

/** The number of the first line of `file` that contains `marker`. */
export function lineOf(file, marker) {
  const lines = readFileSync(file, 'utf8').split('\n');
  const index = lines.findIndex((line) => line.includes(marker));
  if (index < 0) throw new Error(`${file} has no line with ${marker}`);
  return index + 1;
}
