/** Koa and its routers run their middleware through koa-compose. */
import { contained } from '../../core/faults.js';
import { type AnyFunction, observed } from '../../core/patch.js';
import { noteEntered } from '../../record/index.js';
import type { LibraryAdapter } from '../adapter.js';
import { disguised } from '../intercept.js';

interface Context {
  req?: unknown;
  _matchedRoute?: unknown;
}

export const koaCompose: LibraryAdapter = {
  name: 'koa-compose',
  versions: { from: '2.0.0', below: '5.0.0' },
  isOftenIncidental: true,
  files: {
    'index.js': {
      patch(compose: AnyFunction) {
        const watched = observed(compose, {
          before(_, args) {
            if (Array.isArray(args[0])) args[0] = new Proxy(args[0], WATCHED);
          },
        });
        return disguised(watched, compose);
      },
    },
  },
};

/** The list is read as each request goes through it, since middleware may be added after `listen`. */
const WATCHED: ProxyHandler<unknown[]> = {
  get(list, key) {
    const value: unknown = Reflect.get(list, key);
    if (typeof value !== 'function' || !Object.hasOwn(list, key) || Object.isFrozen(list)) return value;
    return (context: Context | undefined, next: unknown) => {
      noteMiddleware(context, value);
      return value(context, next);
    };
  },
};

const noteMiddleware = contained('watching Koa failed', (context: Context | undefined, middleware: unknown) => {
  const request = context?.req;
  if (typeof request !== 'object' || !request) return;
  const route = context!._matchedRoute;
  noteEntered(request, middleware, 'middleware', typeof route === 'string' ? route : undefined);
});
