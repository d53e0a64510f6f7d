import { analyse, judge } from '../../dist/diagnose/index.js';

export const THRESHOLD = 100;
export const NOW = 1_000_000;

/** Builds a snapshot by hand. Each party's line is its own id, and `age` is in thresholds. */
export class Graph {
  nodes = [];
  entries = [];
  work = [];
  sealedGuards = [];

  resource(fields = {}) {
    return this.#add({
      type: 'resource',
      uid: `r${this.nodes.length}`,
      kind: 'mutex',
      capacity: 1,
      free: 0,
      ...fields,
    });
  }

  hold(resource, by, fields = {}) {
    return this.#add({ type: 'hold', resource, by, permits: 1, ...fields });
  }

  wait(resource, fields = {}) {
    return this.#add({ type: 'wait', resource, wants: 1, ...fields });
  }

  actor(on, fields = {}) {
    return this.#add({ type: 'actor', role: 'task', needs: 'any', on, ...fields });
  }

  timer() {
    return this.actor([], { escapes: [escape('sure')] });
  }

  /** A holder of `held` that waits for `wanted`. */
  holdAndWait(held, wanted, { permits = 1, wants = 1 } = {}) {
    return this.hold(held, [this.actor([this.wait(wanted, { wants })])], { permits });
  }

  entry(node, fields = {}) {
    this.entries.push({ id: this.entries.length + 1, node, ...fields });
  }

  analyse({ drained = false, ...options } = {}) {
    const { nodes, entries, work, sealedGuards } = this;
    return analyse(judge({ takenAt: NOW, drained, nodes, entries, work, sealedGuards, uncovered: [] }).snapshot, {
      threshold: THRESHOLD,
      ...options,
    });
  }

  findings(options) {
    return this.analyse(options).findings.map(({ finding }) => finding);
  }

  verdicts(options) {
    return this.findings(options).map(({ confidence, kind }) => `${confidence} ${kind}`);
  }

  #add({ age = 2, ...node }) {
    const stack = [{ file: '/app/a.js', line: this.nodes.length, column: 1 }];
    return this.nodes.push({ since: NOW - age * THRESHOLD, stack, ...node }) - 1;
  }
}

export function escape(certainty, via) {
  return { certainty, why: `It is ${certainty}.`, via };
}
