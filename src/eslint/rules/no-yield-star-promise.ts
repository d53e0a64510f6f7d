import { operandOfWait } from '../analysis/ast.js';
import { pathIn, valueOf, type Value, type ValueOf } from '../analysis/values.js';
import { requestOf } from '../guards/requests.js';
import { API, madeBy, MEMBERS, OUR_MODULE } from '../known/api.js';
import { defineRule } from '../rule.js';

const PROMISE_GLOBALS = /^(fetch|Promise(\.(all|allSettled|any|race|reject|resolve|try))?)$/;
const NODE_PROMISE_MODULES = /^(dns|fs|stream|timers)\/promises$/;

export const noYieldStarPromise = defineRule({
  description: 'Disallow `yield*` on a promise, which throws a TypeError',
  hasSuggestions: true,
  messages: {
    promise: 'This is a promise, so `yield*` throws a TypeError. Use `wait`: `yield* wait(promise)`.',
    wrap: 'Wrap it in `wait()`.',
  },
  *check(file) {
    if (!file.imports.has(OUR_MODULE)) return;
    for (const { node, frame } of file.sites('YieldExpression')) {
      const operand = operandOfWait(node);
      // In the context of one call, a helper's parameter may be a promise that the helper tests for.
      if (!operand || frame.depth > 0 || frame.isAsync) continue;
      const isDeclared = operand.type === 'CallExpression' && declaresPromise(valueOf(operand.callee, frame));
      if (!isDeclared && operand.type !== 'ImportExpression' && !isPromise(valueOf(operand, frame))) continue;
      yield {
        node: operand,
        messageId: 'promise',
        suggest: [
          {
            messageId: 'wrap',
            fix: (fixer) => fixer.replaceTextRange(operand.range, `${API.wait}(${file.sourceCode.getText(operand)})`),
          },
        ],
      };
    }
  },
});

function isPromise(value: Value): boolean {
  if (value.kind === 'member') return value.name === MEMBERS.promise && madeBy(value.object) === API.spawn;
  if (value.kind !== 'result') return false;
  const { callee } = value;
  if (callee.kind === 'function') return callee.node.async && !callee.node.generator;
  if (API.promises.includes(madeBy(value)) || isForeignPromise(value)) return true;
  if (callee.kind !== 'member') return false;
  if (/^(then|catch|finally)$/.test(callee.name)) return callee.name === 'then' || isPromise(callee.object);
  // A connection or a response knows nothing of futures, so a method of it that is waited for gives a promise.
  const waited = callee.object.kind === 'awaited' ? callee.object.operand : undefined;
  const [source] = waited?.kind === 'result' && madeBy(waited) === API.wait ? waited.node.arguments : [];
  const promise = source && valueOf(source, (waited as ValueOf<'result'>).frame);
  return promise?.kind === 'result' && (pathIn(undefined, promise.callee) === 'fetch' || givesConnection(promise));
}

function isForeignPromise(call: ValueOf<'result'>): boolean {
  const { callee } = call;
  if (callee.kind === 'import') {
    if (callee.module === undefined ? PROMISE_GLOBALS.test(callee.path) : NODE_PROMISE_MODULES.test(callee.module)) {
      return true;
    }
  }
  const request = requestOf(call);
  return request !== undefined && request.resource.type.module !== OUR_MODULE && !request.isCallbackStyle;
}

function givesConnection(call: Value): boolean {
  const request = requestOf(call);
  // The objects of a general pool are the user's own, and may well have generator methods.
  return request?.guard?.isUsable === true && request.resource.type.methods.query !== undefined;
}

function declaresPromise(callee: Value): boolean {
  const type = callee.kind === 'function' ? callee.node.returnType?.typeAnnotation : undefined;
  return type?.type === 'TSTypeReference' && type.typeName.type === 'Identifier' && type.typeName.name === 'Promise';
}
