// What all the rules share: one analysis per file, and none for a file that imports nothing we know.
import type { Rule } from 'eslint';
import type { Node, SourceCode } from './analysis/ast.js';
import { File } from './analysis/file.js';
import { idOf } from './analysis/memo.js';
import { importsIn, knownModules } from './known/modules.js';

export interface Problem<MessageId extends string> {
  readonly node: Node;
  readonly messageId: MessageId;
  readonly data?: Record<string, string | number>;
  /** Of the problems at one node, only the first for each subject is reported. */
  readonly subject?: object;
  readonly suggest?: { messageId: MessageId; fix: Rule.ReportFixer }[];
}

interface Definition<MessageId extends string> extends Omit<Rule.RuleMetaData, 'docs' | 'messages'> {
  readonly description: string;
  readonly messages: Record<MessageId, string>;
  check(file: File, options: Record<string, unknown>): Iterable<Problem<NoInfer<MessageId>>>;
}

const analyses = new WeakMap<object, { settings: unknown; file?: File }>();

export function defineRule<MessageId extends string>({
  description,
  check,
  ...meta
}: Definition<MessageId>): Rule.RuleModule {
  return {
    meta: { type: 'problem', docs: { description }, schema: [], ...meta },
    create(context) {
      const { sourceCode, settings } = context;
      const isFirst = analyses.get(sourceCode)?.settings !== settings;
      if (isFirst) analyses.set(sourceCode, { settings, file: analyse(context) });
      const { file } = analyses.get(sourceCode)!;
      if (!file) return {};

      return {
        ...((isFirst && file.recorder.listeners) as Rule.RuleListener),
        'Program:exit'() {
          // A function is analysed in several contexts, which mostly agree.
          const reported = new Set<string>();
          for (const { node, subject = node, ...problem } of check(file, context.options[0] ?? {})) {
            const key = `${idOf(node)} ${idOf(subject)}`;
            if (!reported.has(key))
              context.report({ ...problem, node: node as Rule.Node, loc: headOf(node).loc } as Rule.ReportDescriptor);
            reported.add(key);
          }
        },
      };
    },
  };
}

/** What to underline: a call that spans lines is known by the name of its first method. */
function headOf(node: Node): Node {
  if (node.loc.start.line === node.loc.end.line) return node;
  let head = node.type === 'MemberExpression' ? node.property : node;
  for (let at = node; at.type === 'CallExpression' || at.type === 'MemberExpression';) {
    if (at.type === 'CallExpression') head = at.callee.type === 'MemberExpression' ? at.callee.property : at.callee;
    at = at.type === 'CallExpression' ? at.callee : at.object;
  }
  return head;
}

function analyse(context: Rule.RuleContext): File | undefined {
  const known = knownModules(context);
  // Other languages, such as JSON and Markdown, have no scopes.
  const imports = importsIn(context.sourceCode.scopeManager ? context.sourceCode.text : '', known);
  return imports.size > 0 ? new File(context.sourceCode as unknown as SourceCode, imports, known) : undefined;
}
