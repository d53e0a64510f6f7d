import { started } from './started.js';

started();
