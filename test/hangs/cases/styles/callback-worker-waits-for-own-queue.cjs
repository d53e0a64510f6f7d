// A callback worker finishes only in the callback of a task that it pushes behind itself.
// expect: deadlock|leak
const fastq = require('fastq');

const queue = fastq(work, 1);

function work(task, done) {
  if (task === 'leaf') return setTimeout(done, 5);
  setTimeout(() => queue.push('leaf', done), 5); // <- waiter
}

queue.push('root', () => console.log('done')); // <- holder
