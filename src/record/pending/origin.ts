import type { CallSite, Place, Stack } from '../../core/call-site.js';

const stacks = new WeakMap<CallSite, Stack>();

/** The user's and the libraries' frames, which say which library was called. Equal sites give the same array. */
export function programFrames(site: CallSite | undefined): Stack {
  if (!site) return [];
  if (!stacks.has(site)) stacks.set(site, site.places?.filter(isPrograms).map(({ frame }) => frame) ?? site.frames);
  return stacks.get(site)!;
}

export function isPrograms({ whose }: Place): boolean {
  return whose === 'user' || whose === 'library';
}

/** The function of Node's that the program called, if the site is inside one: `fs/promises.readFile`, `fetch`. */
export function nodeFunctionAt({ places = [] }: Pick<CallSite, 'places'>): string | undefined {
  const caller = places.findIndex(isPrograms);
  const called = places.slice(0, caller < 0 ? undefined : caller).findLast(({ whose }) => whose === 'node');
  if (!called) return undefined;
  const { file, function: name } = called.frame;
  const module = file.slice(file.startsWith('node:internal/') ? 'node:internal/'.length : 'node:'.length);
  if (!name) return module;
  // These hold globals, whose files mean nothing to a reader.
  return ['deps/', 'bootstrap/', 'process/'].some((folder) => module.startsWith(folder)) ? name : `${module}.${name}`;
}
