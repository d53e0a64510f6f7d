// A fastq worker returns early without calling back.
// expect: leak
const fastq = require('fastq');

const queue = fastq((row, done) => {
  if (row === '') return;
  setImmediate(done);
}, 1);

queue.push(''); // <- holder
queue.push('total', () => console.log('done')); // <- waiter
