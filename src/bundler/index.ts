/** Plugins that keep the libraries inside a bundle within the watchdog's reach. Only a build loads this. */
import {
  createUnplugin,
  type EsbuildPlugin,
  type RollupPlugin,
  type VitePlugin,
  type WebpackPluginInstance,
} from 'unplugin';
import { withOffer } from '../adapters/load/bundled.js';
import { locate } from '../adapters/load/packages.js';
import { sourceMapDefaults } from './source-maps.js';

const SCRIPT = /^[^\0].*\.[cm]?js$/;

const plugin = createUnplugin<undefined, false>(() => ({
  name: 'futurelock',
  // Before CommonJS is converted, and before anything renames a binding.
  enforce: 'pre',
  transformInclude: (id) => SCRIPT.test(id) && locate(id) !== undefined,
  // No line moves, so whatever map there is still holds.
  transform: (source, id) => ({ code: rewrite(source, id), map: null }),
  ...sourceMapDefaults,
}));

export function esbuild(): EsbuildPlugin {
  return plugin.esbuild();
}

/** It may stand anywhere among the plugins. */
export function rollup(): RollupPlugin {
  const made = plugin.rollup();
  const { transform } = made;
  return {
    ...made,
    transform: { ...(typeof transform === 'function' ? { handler: transform } : transform!), order: 'pre' },
  };
}

export function vite(): VitePlugin {
  return plugin.vite();
}

export function webpack(): WebpackPluginInstance {
  return plugin.webpack();
}

function rewrite(source: string, id: string): string {
  const { copy, inner } = locate(id)!;
  return withOffer(source, copy, inner);
}
