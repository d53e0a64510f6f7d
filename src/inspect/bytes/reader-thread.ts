/** The thread on which a process reads itself. */
import { answerParent } from './read.js';

void answerParent();
