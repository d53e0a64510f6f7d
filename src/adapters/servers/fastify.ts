/** Fastify runs each kind of hook through a runner, and begins a route's own work in `handleRequest`. */
import { symbolOn } from '../../core/hidden-fields.js';
import { type AnyFunction, observed, observeMethod, patchMethod } from '../../core/patch.js';
import { noteEntered } from '../../record/index.js';
import type { FileAdapter, LibraryAdapter } from '../adapter.js';
import { disguised } from '../intercept.js';

interface Context {
  handler: unknown;
  onRequest: unknown;
  preParsing: unknown;
  config?: { url?: string };
}

type Request = { raw: { method?: string }; context?: Context } & Record<symbol, Context | undefined>;

/** Each runs before the response begins. */
const HOOKS = ['onRequest', 'preParsing', 'preValidation', 'preHandler', 'preSerialization', 'onSend'];
const NO_KEY = Symbol();
const handlers = new WeakMap<Context, unknown>();

const HANDLE_REQUEST: FileAdapter = {
  patch(handleRequest: AnyFunction) {
    const contextOf = contextReader();
    const watched = observed(handleRequest, {
      before(_, args) {
        const request: Request = args[1];
        const context = contextOf(request);
        const handler = context && (handlers.get(context) ?? watchHandler(context));
        // A body is parsed next. Any hook that has run stays the last function that it entered.
        if (context && request.raw.method !== 'GET' && !context.onRequest && !context.preParsing) {
          noteEntered(request.raw, handler, 'route', context.config?.url);
        }
      },
    });
    return disguised(watched, handleRequest);
  },
};

const RUNNERS: FileAdapter = {
  patch(runners: object) {
    const contextOf = contextReader();
    for (const hook of HOOKS) patchMethod(runners, `${hook}HookRunner`, (run) => watchRunner(run, hook, contextOf));
  },
};

export const fastify: LibraryAdapter = {
  name: 'fastify',
  versions: { from: '3.0.0', below: '7.0.0' },
  isOftenIncidental: true,
  files: { 'lib/hooks.js': RUNNERS, 'lib/handle-request.js': HANDLE_REQUEST, 'lib/handleRequest.js': HANDLE_REQUEST },
};

type ContextReader = (request: Request) => Context | undefined;

/** Each copy of Fastify keeps the route under a symbol of its own. Early versions use a plain property. */
function contextReader(): ContextReader {
  let key: symbol | undefined;
  return (request) => {
    key ??= symbolOn(request, 'fastify.context') ?? NO_KEY;
    return key === NO_KEY ? request.context : request[key];
  };
}

/** Gives the handler as it was. */
function watchHandler(context: Context): unknown {
  const { handler, config } = context;
  handlers.set(context, handler);
  observeMethod(context, 'handler', { before: (_, args) => noteEntered(args[0].raw, handler, 'handler', config?.url) });
  return handler;
}

/** A runner is given a route's hooks first. The wrappers are made once for each route. */
function watchRunner(run: AnyFunction, name: string, contextOf: ContextReader): AnyFunction {
  const role = `${name} hook`;
  const lists = new WeakMap<AnyFunction[], AnyFunction[]>();
  const watchHook = (hook: AnyFunction): AnyFunction =>
    observed(hook, { before: (_, args) => noteEntered(args[0].raw, hook, role, contextOf(args[0])?.config?.url) });
  return observed(run, {
    before(_, args) {
      const hooks = args[0];
      let watched = lists.get(hooks);
      if (!watched || watched.length !== hooks.length) lists.set(hooks, (watched = hooks.map(watchHook)));
      args[0] = watched;
    },
  });
}
