/** Koa and its routers run their middleware through koa-compose. */
import { type AnyFunction, patchMethod } from '../../core/patch.js';
import { noteEntered } from '../../record/pending/index.js';
import type { LibraryAdapter } from '../adapter.js';

interface Context {
  req?: unknown;
  _matchedRoute?: unknown;
}

export const koaCompose: LibraryAdapter = {
  name: 'koa-compose',
  versions: { from: '2.0.0', below: '5.0.0' },
  files: {
    'index.js': {
      isOftenIncidental: true,
      patch(compose: AnyFunction) {
        const holder = { compose };
        patchMethod(
          holder,
          'compose',
          (original) => (list) => original(Array.isArray(list) ? new Proxy(list, WATCHED) : list),
        );
        return holder.compose;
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
      const request = context?.req;
      if (typeof request === 'object' && request) {
        const route = context!._matchedRoute;
        noteEntered(request, value, 'middleware', typeof route === 'string' ? route : undefined);
      }
      return value(context, next);
    };
  },
};
