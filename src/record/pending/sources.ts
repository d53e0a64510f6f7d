/** Where other parts of the package add to what is pending. */
import type { Stack } from '../../core/call-site.js';
import { shared } from '../../core/shared.js';

/** A query or a command that has been sent and not answered. */
export interface QueryInFlight {
  /** The line that sent it. */
  stack: Stack;
  since?: number;
  count?: number;
  owner?: string;
  library: string;
  /** `query` if absent. */
  noun?: string;
  /** The server's `host:port`. */
  address?: string;
  notes?: string[];
  /** It blocks by design, as a queue's consumer does. */
  isIdle?: boolean;
}

const state = shared('pending-sources', () => ({
  queries: new Set<() => Iterable<QueryInFlight>>(),
  owner: undefined as (() => string | undefined) | undefined,
}));

/** Each is called only when somebody asks what is pending. */
export const querySources = state.queries;

/** For a test runner: `source` names the test that is running. It is called as each wait and handle is recorded. */
export function setOwnerSource(source: (() => string | undefined) | undefined): void {
  state.owner = source;
}

export function currentOwner(): string | undefined {
  return state.owner?.();
}
