/** `toWeb` and `fromWeb`, through which a jam in one kind of stream holds up the other kind. */
import { Duplex, Readable, Writable } from 'node:stream';
import type { CallSite } from '../../core/call-site.js';
import { intercept, type Interceptor } from '../../record/index.js';
import {
  inletOf,
  isFollowed,
  link,
  type NodeStream,
  noteConnected,
  noteMade,
  outletOf,
} from '../../record/streams/index.js';
import { siteAbove } from './calls.js';

export interface Pair {
  readable: object;
  writable: object;
}

export function watchBridges(): void {
  intercept(Readable, {
    toWeb: bridging((node: NodeStream, readable: object, site) => toWeb(node, { readable }, site)),
    fromWeb: bridging((readable: object, node: NodeStream, site) => fromWeb({ readable }, node, site)),
  });
  intercept(Writable, {
    toWeb: bridging((node: NodeStream, writable: object, site) => toWeb(node, { writable }, site)),
    fromWeb: bridging((writable: object, node: NodeStream, site) => fromWeb({ writable }, node, site)),
  });
  intercept(Duplex, { toWeb: bridging(toWeb), fromWeb: bridging(fromWeb) });
}

function toWeb(node: NodeStream, { readable, writable }: Partial<Pair>, site: CallSite): void {
  if (writable) link(inletOf(writable), inletOf(node));
  if (!readable) return;
  link(outletOf(node), outletOf(readable));
  noteMade(readable, 'ReadableStream', site);
}

function fromWeb({ readable, writable }: Partial<Pair>, node: NodeStream, site: CallSite): void {
  if (writable) link(inletOf(node), inletOf(writable));
  if (!readable) return;
  link(outletOf(readable), outletOf(node));
  noteMade(node, node.constructor.name, site);
}

function bridging<From extends object, To extends object>(
  connect: (from: From, to: To, site: CallSite) => void,
): Interceptor<unknown> {
  return ({ args: [from], entry }) => {
    if (!isFollowed(from)) return;
    return (to: To) => {
      noteConnected(from, to);
      connect(from, to, siteAbove(entry));
    };
  };
}
