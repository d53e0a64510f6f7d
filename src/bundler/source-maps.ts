import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { UnpluginOptions } from 'unplugin';

/**
 * A report needs a source map for its lines, so a build for Node that says nothing about maps gets one. A build that may
 * be for a browser does not, since its map would publish the source.
 */
export const sourceMapDefaults: Pick<UnpluginOptions, 'esbuild' | 'rollup' | 'vite' | 'webpack'> = {
  esbuild: {
    config(options) {
      const writesFiles = options.write !== false && Boolean(options.outfile ?? options.outdir);
      if (options.platform === 'node' && writesFiles) options.sourcemap ??= true;
    },
  },
  rollup: {
    // Rollup is not told where its output will run, but its other formats are for browsers.
    outputOptions(options) {
      const isForNode = ['es', 'esm', 'module', 'cjs', 'commonjs'].includes(options.format ?? 'es');
      return isForNode ? { ...options, sourcemap: options.sourcemap ?? true } : null;
    },
  },
  vite: {
    apply: 'build',
    config: ({ build }) => (build?.ssr && build.sourcemap === undefined ? { build: { sourcemap: true } } : undefined),
  },
  webpack({ options }) {
    if (![options.target].flat().some((target) => typeof target === 'string' && target.includes('node'))) return;
    options.devtool ??= 'source-map';
    if (!options.devtool) return;
    // webpack's own minifier loses the lines inside each function that its compressor moves.
    (options.optimization.minimizeOptions ??= {}).javascript ??= { compress: false };
    // Its own `webpack://` names do not say where a file is.
    options.output.devtoolModuleFilenameTemplate ??= ({
      absoluteResourcePath: path,
    }: {
      absoluteResourcePath: string;
    }) => (isAbsolute(path) ? pathToFileURL(path).href : `webpack:///${path}`);
  },
};
