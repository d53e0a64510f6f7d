import { contains, isFunction, ownerOf, type Node, type Owner } from './ast.js';
import type { File } from './file.js';
import { memo } from './memo.js';
import type { Value } from './values.js';

/** A node, as seen in one activation of the function around it. */
export interface Site<N extends Node = Node> {
  readonly node: N;
  readonly frame: Frame;
}

interface Activation {
  /** The call that started it. Without one, the frame stands for every call. */
  readonly caller?: Site;
  /** `undefined` for an argument that is not known. */
  readonly argument?: (index: number) => Value | undefined;
  /** In the frame of a class: the instance. */
  readonly self?: Value;
}

/**
 * One activation of a function, class or file. Values are cached per frame, so two calls of a factory make two
 * locks, and a helper's parameter is whatever its caller passed.
 */
export class Frame {
  readonly values = new Map<object, Value>();
  readonly frames = new Map<object | string, Frame>();
  /** The number of calls that lead here. */
  readonly depth: number;

  constructor(
    readonly file: File,
    readonly owner: Owner,
    readonly closure?: Frame,
    readonly activation: Activation = {},
  ) {
    const { caller } = activation;
    this.depth = Math.max(closure?.depth ?? 0, caller ? caller.frame.depth + 1 : 0);
  }

  get isAsync(): boolean {
    return isFunction(this.owner) && this.owner.async;
  }

  get isGenerator(): boolean {
    return isFunction(this.owner) && this.owner.generator;
  }

  get params(): readonly Node[] {
    return isFunction(this.owner) ? this.owner.params : [];
  }

  /** The frame of `owner`, which is around this one or inside it. */
  of(owner: Owner): Frame {
    if (owner === this.owner) return this;
    if (this.closure && !contains(this.owner, owner)) return this.closure.of(owner);
    const closure = this.of(ownerOf(owner));
    const isConstructor = owner.parent?.type === 'MethodDefinition' && owner.parent.kind === 'constructor';
    const argument = isConstructor ? closure.activation.argument : undefined;
    return memo(closure.frames, owner, () => new Frame(this.file, owner, closure, { argument }));
  }

  /** A node of the same function, of one around it, or of one inside it. */
  site<N extends Node>(node: N): Site<N> {
    return { node, frame: this.of(ownerOf(node)) };
  }

  /** Whether `owner` is already running here, or in the calls that lead here. */
  isInside(owner: Owner): boolean {
    return this.owner === owner || (this.activation.caller?.frame.isInside(owner) ?? false);
  }

  /** The call or closure of this frame through which `site` is reached, or the node itself if it is here. */
  anchorOf({ node, frame }: Site): Node | undefined {
    if (frame === this) return node;
    if (frame.activation.caller) return this.anchorOf(frame.activation.caller);
    return frame.closure && this.anchorOf({ node: frame.owner, frame: frame.closure });
  }
}
