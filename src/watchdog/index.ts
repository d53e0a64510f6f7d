export type { ResourceStats, WatchdogStats } from '../monitor/stats.js';
export { HangError } from './hang-error.js';
export type { WatchdogOptions } from './settings.js';
export { run } from './run.js';
export { startWatchdog, type WatchdogHandle } from './start.js';
