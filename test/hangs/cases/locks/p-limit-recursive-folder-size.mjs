// A folder-size walk keeps its limiter slot while it waits for its subfolders.
// Three levels of parents use up the three slots and no child can start.
// expect: deadlock
// confidence: confirmed
import { setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';

const limit = pLimit(3);
const tree = {
  '/': ['/src', '/docs'],
  '/src': ['/src/lib', '/src/bin'],
  '/docs': ['/docs/img'],
};

async function listFolder(path) {
  await sleep(10);
  return { bytes: path.length * 100, folders: tree[path] ?? [] };
}

async function sumChildren(folders) {
  const sizes = await Promise.all(folders.map(folderSize));
  return sizes.reduce((total, size) => total + size, 0);
}

function folderSize(path) {
  return limit(async () => { // <- holder, waiter
    const { bytes, folders } = await listFolder(path);
    return bytes + (await sumChildren(folders));
  });
}

folderSize('/').then((bytes) => {
  console.log(bytes, 'bytes');
  console.log('done');
});
