import type { Source } from '../builder.js';

export const nativeSource: Source = { describeCore() {}, describeCrowd: () => [], actorFor: () => undefined };
