/** Copies the ends of streams, with all that they are connected to. */
import { framesOf } from '../../core/call-site.js';
import { reach } from '../../core/graph.js';
import { type End, type EndState, inletOf, outletOf } from '../../record/streams/notes.js';
import { isFeeding, isNodeStream, stateOf } from '../../record/streams/state.js';
import type { GraphBuilder } from '../builder.js';
import { guardFacts, type NodeOf } from '../record/guards.js';
import { idOf } from '../record/ids.js';
import { type EndId, MAX_STEPS, type StreamEnd, type StreamFacts } from './facts.js';

/** An open end, and the open ends beside it. */
interface Reading {
  state: EndState;
  next: End[];
  sources: End[];
}

const copies = new WeakMap<GraphBuilder, StreamCopy>();

/** The streams of one snapshot. */
export function streamsOf(graph: GraphBuilder, nodeOf: NodeOf): StreamCopy {
  if (!copies.has(graph)) copies.set(graph, new StreamCopy(graph, nodeOf));
  return copies.get(graph)!;
}

class StreamCopy {
  readonly facts: StreamFacts = { ends: [], waits: [] };
  readonly #graph: GraphBuilder;
  readonly #nodeOf: NodeOf;
  readonly #ids = new Map<End, EndId>();
  readonly #readings = new Map<End, Reading | undefined>();

  constructor(graph: GraphBuilder, nodeOf: NodeOf) {
    this.#graph = graph;
    this.#nodeOf = nodeOf;
  }

  /** The end at which a response's body is: its outlet, or the inlet of the stream that it is written to. */
  addBody(stream: object): EndId | undefined {
    return this.add(isNodeStream(stream) && stream._writableState ? inletOf(stream) : outletOf(stream));
  }

  /**
   * Copies `start` and the ends around it. Nearly all streams are idle or moving, so nothing is copied unless one of
   * them has data waiting for a reader.
   */
  add(start: End): EndId | undefined {
    if (this.#ids.has(start) || !this.#read(start)) return this.#ids.get(start);
    let steps = 0;
    const around = [...reach([start], (end) => (steps++ < MAX_STEPS ? this.#beside(end) : []))];
    if (!around.some((end) => this.#hasDataWaiting(end))) return undefined;
    const fresh = around.filter((end) => !this.#ids.has(end));
    for (const end of fresh) this.#ids.set(end, this.#ids.size);
    for (const end of fresh) this.facts.ends.push(this.#copy(end));
    return this.#ids.get(start);
  }

  #copy(end: End): StreamEnd {
    const { state, next, sources } = this.#read(end)!;
    const { flow, isFull, needsReader, wasRead, levels = [] } = state;
    const { name, site, maker, child, moves } = end.notes;
    const idsOf = (ends: End[]): EndId[] => ends.flatMap((other) => this.#ids.get(other) ?? []);
    const copy = { flow, isFull, needsReader, wasRead, outrunsSlowest: end.outrunsSlowest };
    const links = { id: idOf(end), next: idsOf(next), sources: idsOf(sources) };
    if (!this.#hasDataWaiting(end)) return { ...copy, ...links };
    const hasChunk = flow === 'paused' && end.chunk?.holders[0]?.record.settled;
    return {
      ...copy,
      ...links,
      ...{ name, child, stack: framesOf(site) },
      progress: levels.reduce((hash, level) => (Math.imul(hash, 65_599) + level) | 0, moves),
      chunk: hasChunk ? guardFacts(this.#graph, end.chunk!, this.#nodeOf) : undefined,
      maker: maker?.waitsOn && !maker.settled ? this.#nodeOf(this.#graph, maker) : undefined,
    };
  }

  #hasDataWaiting(end: End): boolean {
    const { flow, isFull, needsReader } = this.#read(end)!.state;
    return end === end.notes.outlet && flow !== 'moving' && (isFull || needsReader === true);
  }

  #beside(end: End): End[] {
    const { next, sources } = this.#read(end)!;
    return [...next, ...sources];
  }

  #read(end: End): Reading | undefined {
    if (!this.#readings.has(end)) this.#readings.set(end, readEnd(end));
    return this.#readings.get(end);
  }
}

function readEnd(end: End): Reading | undefined {
  const state = stateOf(end);
  if (!state) return undefined;
  // A stream keeps alive those that it can exchange data with, so beside a live one, a collected one has finished.
  const isOpen = (other: End): boolean => (isCollected(end) || !isCollected(other)) && stateOf(other) !== undefined;
  const sources = end.fedBy.slice(-MAX_STEPS).filter((source) => isFeeding(source, end));
  if (state.isFedByInlet) sources.push(end.notes.inlet);
  return { state, next: state.next.filter(isOpen), sources: sources.filter(isOpen) };
}

function isCollected({ notes }: End): boolean {
  return notes.stream.deref() === undefined;
}
