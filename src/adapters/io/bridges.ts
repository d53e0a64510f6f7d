/** `toWeb` and `fromWeb`, through which a jam in one kind of stream holds up the other kind. */
import { Duplex, Readable, Writable } from 'node:stream';
import { type Call, intercept } from '../intercept.js';
import { type End, link } from './flow/end.js';
import { nodeInlet, nodeOutlet, type NodeStream } from './flow/node-ends.js';
import { isFollowed, noteConnected, noteMade } from './flow/notes.js';
import { webInlet, webOutlet } from './flow/web-ends.js';

export interface Pair {
  readable: object;
  writable: object;
}

export function watchBridges(): void {
  const outward = (node: NodeStream, readable: object, call: Call<unknown>): void =>
    bridge(nodeOutlet(node), webOutlet(readable), call);
  const inward = (readable: object, node: NodeStream, call: Call<unknown>): void =>
    bridge(webOutlet(readable), nodeOutlet(node), call);
  intercept(Readable, { toWeb: bridging(outward), fromWeb: bridging(inward) });
  intercept(Writable, {
    toWeb: bridging((node: NodeStream, writable: object) => link(webInlet(writable), nodeInlet(node))),
    fromWeb: bridging((writable: object, node: NodeStream) => link(nodeInlet(node), webInlet(writable))),
  });
  intercept(Duplex, {
    toWeb: bridging((node: NodeStream, { readable, writable }: Pair, call) => {
      link(webInlet(writable), nodeInlet(node));
      outward(node, readable, call);
    }),
    fromWeb: bridging(({ readable, writable }: Pair, node: NodeStream, call) => {
      link(nodeInlet(node), webInlet(writable));
      inward(readable, node, call);
    }),
  });
}

function bridging<From extends object, To extends object>(connect: (from: From, to: To, call: Call<unknown>) => void) {
  return (call: Call<unknown>): To => {
    const made = call.proceed<To>();
    if (!isFollowed(call.args[0])) return made;
    noteConnected(call.args[0], made);
    connect(call.args[0], made, call);
    return made;
  };
}

function bridge(source: End, target: End, call: Call<unknown>): void {
  link(source, target);
  noteMade([target.stream!], target.stream!.constructor.name, call.entry);
}
