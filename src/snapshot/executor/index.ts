import type { Source } from '../builder.js';

export const executorSource: Source = { describeCore() {}, describeCrowd: () => [], actorFor: () => undefined };
