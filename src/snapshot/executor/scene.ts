import type { FrameRecord, Need, PermitsRecord } from '../../executor/records.js';
import type { GraphBuilder } from '../builder.js';
import type { NodeId } from '../graph.js';
import type { Stacks } from './stacks.js';

export interface Sample {
  some: FrameRecord[];
  /** Whether `some` stand for all of the frames. */
  isAll: boolean;
}

/** What the parts of one snapshot share. */
export interface Scene {
  readonly graph: GraphBuilder;
  readonly stacks: Stacks;
  readonly faultStacks: Stacks;
  readonly samples: Map<Iterable<FrameRecord>, Sample>;
  readonly examined: PermitsRecord[];
  /** The slice in which the stacks and samples were remembered. */
  slice: number;
  /** The node for a frame's wait. It leads on to holds, and from them back to frames. */
  waitOf(frame: FrameRecord, need: Need & { on: 'permits' | 'event' }): NodeId;
}
