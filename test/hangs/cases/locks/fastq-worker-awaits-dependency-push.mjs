// A fastq worker installs a package's dependencies by pushing them and awaiting the results.
// Both workers end up waiting for tasks that are queued behind them.
// expect: deadlock
// confidence: confirmed
import { setTimeout as sleep } from 'node:timers/promises';
import fastq from 'fastq';

const manifests = { editor: ['parser', 'themes'], viewer: ['parser'], parser: [], themes: [] };
const installs = fastq.promise(installPlugin, 2);

async function readManifest(name) {
  await sleep(10);
  return manifests[name];
}

async function installDependencies(names) {
  for (const name of names) {
    await installs.push(name); // <- waiter
  }
}

async function installPlugin(name) {
  await installDependencies(await readManifest(name));
  console.log('installed', name);
}

for (const name of ['editor', 'viewer']) {
  installs.push(name); // <- holder
}
await installs.drained();
console.log('done');
