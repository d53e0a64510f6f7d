/** `node --import futurelock/register app.js` watches an unmodified program. */
import { shared } from './core/shared.js';
import { acquireWatchdog, type Lease } from './watchdog/control.js';

acquireWatchdog(shared('register', (): Lease => ({ options: {}, preload: true })));
