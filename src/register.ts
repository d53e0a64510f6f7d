/** `node --import futurelock/register app.js` watches an unmodified program. */
import { acquireWatchdog } from './watchdog/control.js';
import { passPreloadOn } from './watchdog/descendants.js';

acquireWatchdog({ options: {}, preload: true });
// In an app's bundle there is no such file to pass on.
if (import.meta.url) passPreloadOn(import.meta.url);
