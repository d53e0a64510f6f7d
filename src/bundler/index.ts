/** Plugins that keep the libraries inside a bundle within the watchdog's reach. Only a build loads this. */
import {
  createUnplugin,
  type EsbuildPlugin,
  type RollupPlugin,
  type VitePlugin,
  type WebpackPluginInstance,
} from 'unplugin';
import { offerFor } from '../adapters/load/bundled.js';
import { locate } from '../adapters/load/packages.js';
import { sourceMapDefaults } from './source-maps.js';

const LIBRARY_SCRIPT = /[\\/]node_modules[\\/].*\.[cm]?js$/;

const plugin = createUnplugin<undefined, false>(() => ({
  name: 'futurelock',
  // Before CommonJS is converted, and before anything renames a binding.
  enforce: 'pre',
  transformInclude: (id) => !id.startsWith('\0') && LIBRARY_SCRIPT.test(id) && locate(id) !== undefined,
  transform(source, id) {
    const { copy, inner } = locate(id)!;
    // No line moves, so whatever map there is still holds.
    return { code: source + offerFor(source, copy, inner), map: null };
  },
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
