import type { Adapter } from '../adapter.js';
import { childProcess } from './child-process.js';
import { handleAdapters } from './handles.js';
import { http, https } from './http-agent.js';
import { cryptoStreams, streams } from './streams.js';
import { undici } from './undici.js';

export const ioAdapters: readonly Adapter[] = [
  http,
  https,
  undici,
  childProcess,
  streams,
  cryptoStreams,
  ...handleAdapters,
];
