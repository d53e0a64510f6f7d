/** Each builds `entry` into one minified file in `folder`, as a service's build would, and returns that file. */
import { join } from 'node:path';
import commonjs from '@rollup/plugin-commonjs';
import { nodeResolve } from '@rollup/plugin-node-resolve';
import terser from '@rollup/plugin-terser';
import * as esbuild from 'esbuild';
import { rollup } from 'rollup';
import * as vite from 'vite';
import webpack from 'webpack';

export const BUNDLERS = {
  async esbuild(entry, folder, plugins, options) {
    const outfile = join(folder, 'main.cjs');
    const build = { bundle: true, minify: true, platform: 'node', logLevel: 'error' };
    await esbuild.build({ ...build, entryPoints: [entry], outfile, plugins, ...options });
    return outfile;
  },

  async rollup(input, folder, plugins) {
    const file = join(folder, 'main.mjs');
    const others = [nodeResolve({ exportConditions: ['node'], preferBuiltins: true }), commonjs()];
    const bundle = await rollup({ input, plugins: [...others, ...plugins], logLevel: 'silent' });
    await bundle.write({ file, plugins: [terser()] });
    await bundle.close();
    return file;
  },

  async vite(entry, outDir, plugins) {
    const build = { ssr: entry, outDir, minify: true, rollupOptions: { output: { entryFileNames: 'main.mjs' } } };
    await vite.build({ configFile: false, logLevel: 'error', ssr: { noExternal: true }, build, plugins });
    return join(outDir, 'main.mjs');
  },

  webpack(entry, path, plugins, options) {
    const config = { mode: 'production', target: 'node', entry, output: { path, filename: 'main.cjs' }, plugins };
    return new Promise((resolve, reject) => {
      webpack({ ...config, ...options }, (error, stats) => {
        if (error || stats.hasErrors()) reject(error ?? new Error(stats.toString('errors-only')));
        else resolve(join(path, 'main.cjs'));
      });
    });
  },
};
