/** NestJS gives Express or Fastify a function of its own for each route. It runs the guards, the interceptors, and then the method. */
import { type AnyFunction, observed, observeMethod } from '../../core/patch.js';
import { noteEntered } from '../../record/index.js';
import type { FileAdapter, LibraryAdapter } from '../adapter.js';

/** Fastify's wraps Node's. */
type Request = { raw?: object };

export const nest: LibraryAdapter = {
  name: '@nestjs/core',
  versions: { from: '9.0.0', below: '13.0.0' },
  isOftenIncidental: true,
  files: {
    'guards/guards-consumer.js': consumer('GuardsConsumer', 'tryActivate', (args) => {
      const [guards, [request], , , type] = args;
      if (type === 'http') enter(request, guards, 'canActivate', 'guard');
    }),
    'interceptors/interceptors-consumer.js': consumer('InterceptorsConsumer', 'intercept', (args) => {
      const [interceptors, [request], , method, callMethod, type] = args;
      if (type !== 'http') return;
      enter(request, interceptors, 'intercept', 'interceptor');
      args[4] = observed(callMethod, { before: () => noteEntered(request.raw ?? request, method, 'handler') });
    }),
  },
};

function consumer(name: string, method: string, before: (args: Parameters<AnyFunction>) => void): FileAdapter {
  return {
    bindings: { [name]: name },
    patch: (exports) => void observeMethod(exports[name].prototype, method, { before: (_, args) => before(args) }),
  };
}

/** Of several, it is not known which has the request. */
function enter(request: Request, all: Record<string, unknown>[] | undefined, method: string, role: string): void {
  if (all?.length) noteEntered(request.raw ?? request, all.length === 1 ? all[0]![method] : undefined, role);
}
