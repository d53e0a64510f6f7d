/** Next.js's server passes each request to the module that it built for the route. */
import { observeMethod } from '../../core/patch.js';
import { noteEntered } from '../../record/index.js';
import type { LibraryAdapter } from '../adapter.js';

interface Request {
  method: string;
  originalRequest: object;
}

/** Only that of a route handler has methods. Later versions have the name with an underscore. */
type RouteModule = Partial<Record<'methods' | '_methods', Record<string, unknown>>>;

export const next: LibraryAdapter = {
  name: 'next',
  versions: { from: '14.0.0', below: '17.0.0' },
  isOftenIncidental: true,
  files: {
    // The entry, which loads the server only when it is needed.
    'dist/server/next.js': { patch: () => undefined },
    'dist/server/next-server.js': {
      patch({ default: { prototype } }) {
        observeMethod(prototype, 'renderToResponseWithComponentsImpl', {
          before: (_, [{ req, pathname }, { components }]) => enter(req, pathname, components.routeModule),
        });
        observeMethod(prototype, 'runApi', { before: (_, [req, , , match]) => enter(req, match.definition.pathname) });
      },
    },
  },
};

function enter({ method, originalRequest }: Request, route: string, module: RouteModule = {}): void {
  const methods = module._methods ?? module.methods;
  noteEntered(originalRequest, methods?.[method], 'handler', route);
  if (methods) return;
  // A route's own code may be loaded only for its first request.
  const undo = observeMethod(module, 'resolveHandler', {
    after() {
      undo();
      noteEntered(originalRequest, module._methods?.[method], 'handler');
    },
  });
}
