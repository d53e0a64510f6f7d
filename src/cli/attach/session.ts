/** The inspector's protocol, over any channel. */
import { EventEmitter } from 'node:events';
import type { Runtime } from 'node:inspector';
import { setTimeout as sleep } from 'node:timers/promises';
import { connectionLost, failure } from './errors.js';

interface Message {
  id?: number;
  result?: unknown;
  error?: { message?: string };
  method?: string;
  params?: unknown;
}

export const TIMED_OUT = Symbol('timed out');

/** Leaves no timer behind. A later rejection of `promise` counts as handled. */
export async function within<T>(ms: number, promise: Promise<T>): Promise<T | typeof TIMED_OUT> {
  const settled = new AbortController();
  try {
    return await Promise.race([promise, sleep(ms, TIMED_OUT, { signal: settled.signal })]);
  } finally {
    settled.abort();
  }
}

/** A conversation with one thread. It emits the protocol's notifications by their names, and `ended`. */
export class Session extends EventEmitter {
  readonly #send: (text: string) => void;
  readonly #calls = new Map<number, (answer: Message | Error) => void>();
  #lastId = 0;
  #ending: Error | undefined;

  constructor(send: (text: string) => void) {
    super();
    this.#send = send;
  }

  post<T>(method: string, params?: object): Promise<T> {
    if (this.#ending) return Promise.reject(this.#ending);
    return new Promise((resolve, reject) => {
      this.#calls.set(++this.#lastId, (answer) => {
        if (answer instanceof Error) reject(answer);
        else if (answer.error) reject(failure(`The inspector refused ${method}: ${answer.error.message}.`));
        else resolve(answer.result as T);
      });
      this.#send(JSON.stringify({ id: this.#lastId, method, params }));
    });
  }

  /** Runs code in the thread. What it throws does not reach the program, nor a debugger that is attached. */
  async run(method: 'Runtime.evaluate' | 'Runtime.callFunctionOn', params: object): Promise<Runtime.RemoteObject> {
    const { result, exceptionDetails } = await this.post<Runtime.EvaluateReturnType>(method, {
      silent: true,
      ...params,
    });
    if (!exceptionDetails) return result;
    const [problem] = (exceptionDetails.exception?.description ?? exceptionDetails.text).split('\n');
    throw failure(`Our code failed inside the process, which is unharmed: ${problem}`);
  }

  receive(text: string): void {
    let message: Message;
    try {
      message = { ...JSON.parse(text) };
    } catch (error) {
      return this.end(failure('What listens there does not speak the protocol of an inspector.', error));
    }
    if (message.id === undefined)
      return void (message.method?.includes('.') && this.emit(message.method, message.params));
    this.#calls.get(message.id)?.(message);
    this.#calls.delete(message.id);
  }

  /** Fails every call, open or to come. */
  end(reason: Error = connectionLost()): void {
    if (this.#ending) return;
    this.#ending = reason;
    for (const settle of this.#calls.values()) settle(reason);
    this.#calls.clear();
    this.emit('ended', reason);
  }
}
