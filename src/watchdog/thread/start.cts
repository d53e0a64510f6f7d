/** The watchdog's thread starts here, which spares it Node's loader of ES modules. */
import load = require('../../runtime.cjs');

load('watchdog/thread/main.js');
