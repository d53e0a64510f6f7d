// One file under analysis, shared by all the rules.

import {
  constantOf,
  methodCall,
  nameOf,
  ownerOf,
  type Node,
  type NodeOf,
  type NodeType,
  type Owner,
  type SourceCode,
  type Variable,
} from './ast.js';
import { Recorder } from './code-paths.js';
import { Frame, type Site } from './frame.js';
import { idOf, memo } from './memo.js';
import { calledFrame, typeOf, unknown, valueOf, type Value } from './values.js';

/** How far a resource or a callback is followed through the arguments of helpers. */
const MAX_CONTEXT_DEPTH = 3;
const MAX_CONTEXTS_PER_FUNCTION = 32;

export class File {
  readonly recorder = new Recorder();
  readonly root: Frame;
  /** How many more calls may be followed. Past that, they count as calls of unknown code. */
  callBudget = 50_000;
  readonly #interned = new Map<string, Value>();
  readonly #derived = new Map<object, unknown>();
  readonly #indexes = new Map<string, Map<unknown, Node[]>>();

  constructor(
    readonly sourceCode: SourceCode,
    /** The known modules that it imports. */
    readonly imports: ReadonlySet<string>,
    /** Gives the usual name of a module that the rules know, from the way that it is imported. */
    readonly knownModule: (specifier: string) => string | undefined,
  ) {
    this.root = new Frame(this, sourceCode.ast);
  }

  /** Runs an analysis once, however many rules ask for it. */
  derive<T>(analyse: (file: File) => T): T {
    return memo(this.#derived, analyse, () => analyse(this)) as T;
  }

  intern(key: string, create: () => Value): Value {
    return memo(this.#interned, key, create, unknown());
  }

  constant(value: unknown): Value {
    return this.intern(`constant ${typeof value} ${String(value)}`, () => ({ kind: 'constant', value }));
  }

  imported(module: string | undefined, path: string): Value {
    return this.intern(`import ${module} ${path}`, () => ({ kind: 'import', module, path }));
  }

  moduleNamedBy(source: Node): Value | undefined {
    const specifier = constantOf(source)?.value;
    if (typeof specifier !== 'string') return undefined;
    return this.imported(this.knownModule(specifier) ?? specifier.replace(/^node:/, ''), '');
  }

  /** Whether a value is imported from a module that the rules know. */
  isOfInterest(value: Value | undefined): boolean {
    return value?.kind === 'import' && value.module !== undefined && this.knownModule(value.module) !== undefined;
  }

  /** The variable that an identifier names, unless that is a global. */
  variableOf(identifier: Node): Variable | undefined {
    return this.derive(resolveIdentifiers).get(identifier);
  }

  /** The nodes of a function, without those of the functions inside it. */
  nodesIn<Type extends NodeType>(owner: Owner, type: Type): NodeOf<Type>[] {
    return this.#lookUp(type, type, ownerOf, owner);
  }

  /** Every `something.name` that is assigned to. */
  assignmentsTo(name: string): NodeOf<'MemberExpression'>[] {
    const assignments = this.#lookUp('by name', 'AssignmentExpression', ({ left }) => nameOf(left), name);
    return assignments.map(({ left }) => left as NodeOf<'MemberExpression'>);
  }

  /** Each function and class, once for each context in which it is analysed. */
  frames(): Frame[] {
    return [...this.derive(contexts)];
  }

  /** Every node of a type, once for each context in which its function is analysed. */
  sites<Type extends NodeType>(...types: Type[]): Site<NodeOf<Type>>[] {
    return this.frames().flatMap((frame) =>
      types.flatMap((type) => this.nodesIn(frame.owner, type).map((node) => ({ node, frame }))),
    );
  }

  #lookUp<Type extends NodeType>(
    name: string,
    type: Type,
    keyOf: (node: NodeOf<Type>) => unknown,
    key: unknown,
  ): NodeOf<Type>[] {
    const index = memo(this.#indexes, name, () => {
      const groups = new Map<unknown, Node[]>();
      for (const node of this.recorder.nodes(type)) memo(groups, keyOf(node), () => []).push(node);
      return groups;
    });
    return (index.get(key) ?? []) as NodeOf<Type>[];
  }
}

function resolveIdentifiers({ sourceCode }: File): Map<Node, Variable> {
  const resolved = new Map<Node, Variable>();
  for (const variable of sourceCode.scopeManager?.scopes.flatMap((scope) => scope.variables) ?? []) {
    if (variable.defs.length === 0) continue;
    for (const identifier of variable.identifiers) resolved.set(identifier, variable);
    for (const { identifier } of variable.references) resolved.set(identifier, variable);
  }
  return resolved;
}

/** Each function by itself, and again for each call that tells us more about its parameters or its `this`. */
function contexts(file: File): Set<Frame> {
  const frames = new Set([file.root]);
  const seen = new Map<Owner, Set<string>>();
  const declared = declaredNames(file);
  for (const frame of frames) {
    for (const type of OWNER_TYPES) for (const inner of file.nodesIn(frame.owner, type)) frames.add(frame.of(inner));
    if (frame.depth >= MAX_CONTEXT_DEPTH) continue;

    for (const node of [
      ...file.nodesIn(frame.owner, 'CallExpression'),
      ...file.nodesIn(frame.owner, 'NewExpression'),
    ]) {
      const method = methodCall(node)?.name;
      if (node.arguments.length === 0 || (method && !declared.has(method))) continue;
      const made = node.type === 'NewExpression' ? valueOf(node, frame) : undefined;
      const called = made?.kind === 'instance' ? made.frame : calledFrame({ node, frame });
      if (!called || frame.isInside(called.owner)) continue;
      const telling = node.arguments.map((argument) => valueOf(argument, frame)).filter((v) => isTelling(v, file));
      const known = memo(seen, called.owner, () => new Set());
      const key = telling.map(idOf).join();
      if (!key || known.has(key) || known.size >= MAX_CONTEXTS_PER_FUNCTION) continue;
      known.add(key);
      frames.add(called);
    }
  }
  return frames;
}

/** A method with any other name is not one of this file's. */
function declaredNames({ recorder }: File): Set<string | undefined> {
  const members = (['MethodDefinition', 'PropertyDefinition', 'Property'] as const).flatMap((type) =>
    recorder.nodes(type),
  );
  return new Set([...members, ...recorder.nodes('AssignmentExpression').map(({ left }) => left)].map(nameOf));
}

const OWNER_TYPES = [
  'FunctionDeclaration',
  'FunctionExpression',
  'ArrowFunctionExpression',
  'ClassDeclaration',
  'ClassExpression',
] as const;

function isTelling(value: Value, file: File): boolean {
  if (value.kind === 'function' || value.kind === 'instance' || file.isOfInterest(value)) return true;
  if (value.kind === 'literal') return value.node.type === 'ObjectExpression';
  const source = value.kind === 'member' ? value.object : typeOf(value);
  return source !== undefined && source.kind !== 'function' && isTelling(source, file);
}
