export { assertDeadlock, assertNoDeadlock, type ExpectedFinding, type ExpectedHang } from './assertions.js';
export { assertCancelSafe, type CancelScenario, type CancelSweepOptions } from './cancel-sweep.js';
export { explore, type ExploreOptions } from './explore.js';
export type { Hazard, HazardLevel, HazardName } from './hazards/hazard.js';
export { configure, type TestOptions } from './options.js';
export { step, type Stepper, virtualNow } from './step.js';
