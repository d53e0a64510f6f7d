import type { AnyFunction } from '../../core/patch.js';
import { type After, type Call, promisedToCaller } from '../../record/index.js';
import type { LibraryAdapter } from '../adapter.js';
import { interceptOnce, trackClass } from '../intercept.js';
import type { Driver } from './connection.js';
import { redisDriver, sendCommand } from './redis-commands.js';

interface Client {
  options: { host?: string; port?: number; path?: string; commandTimeout?: number };
  status: string;
  retryAttempts: number;
  condition?: { subscriber: unknown } | null;
}

interface Command {
  name: string;
  args: unknown[];
  resolve: AnyFunction & { [IS_WATCHED]?: true };
  reject: AnyFunction;
}

/** Marks our `resolve`. After a reconnection, the same command is sent again. */
const IS_WATCHED = Symbol('watched');

const IOREDIS: Driver<Client> = {
  ...redisDriver<Client>('ioredis', ({ options, status, retryAttempts }) => ({
    address: options.path ?? `${options.host}:${options.port}`,
    isDown: status !== 'ready' && retryAttempts > 0,
  })),
  isSubscribed: ({ status, condition }) =>
    status === 'monitoring' || (status !== 'end' && Boolean(condition?.subscriber)),
};

export const ioredis: LibraryAdapter = {
  name: 'ioredis',
  versions: { from: '5.0.0', below: '7.0.0' },
  isOftenIncidental: true,
  files: { 'built/Redis.js': { patch: (exports) => patch(exports.default.prototype) } },
  track: trackClass(patch, 'recoverFromFatalError', 'offlineQueue'),
};

function patch(prototype: object): void {
  interceptOnce<Client>(prototype, { sendCommand: send });
}

function send(call: Call<Client>): After {
  const command: Command = call.args[0];
  const { name, args, resolve, reject } = command;
  if (resolve[IS_WATCHED]) return;
  const canEnd = typeof call.self.options.commandTimeout === 'number';
  const onAnswer = sendCommand(call, IOREDIS, { name, args, canEnd });
  command.resolve = (reply) => (onAnswer(), resolve.call(command, reply));
  command.reject = (error) => (onAnswer(), reject.call(command, error));
  command.resolve[IS_WATCHED] = true;
  return promisedToCaller;
}
