// lodash-es is 640 ES modules.
import 'lodash-es';
import { started } from './started.js';

started();
