// A limited job fans out with p-map, and each mapper asks the same limiter.
// expect: deadlock
import { setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import pMap from 'p-map';

const limit = pLimit(2);
const fetchPage = (page) => limit(() => sleep(5, page)); // <- waiter
const crawl = (site) => limit(() => pMap([1, 2, 3], (page) => fetchPage(`${site}/${page}`), { concurrency: 2 })); // <- holder

console.log(await Promise.all(['a', 'b'].map(crawl)));
console.log('done');
