import type { LoadHook } from 'node:module';
import { rewrite } from './epilogue.js';

export const load: LoadHook = async (url, context, next) => rewrite(url, await next(url, context));
