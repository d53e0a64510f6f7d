// The executor catches an error and neither resolves nor rejects.
// expect: leak
// trace: all
const { setTimeout: sleep } = require('node:timers/promises');

function loadConfig() {
  // eslint-disable-next-line no-async-promise-executor -- the mistake under test
  return new Promise(async (resolve) => { // <- holder
    try {
      resolve(JSON.parse(await sleep(10, '{')));
    } catch {
      console.log('bad config');
    }
  });
}

async function main() {
  await loadConfig(); // <- waiter
  console.log('done');
}

main();
