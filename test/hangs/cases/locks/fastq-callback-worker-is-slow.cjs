// A callback-style worker keeps its slot through a chain of timers and file reads, while other tasks wait.
// expect: clean
const fs = require('node:fs');
const fastq = require('fastq');

function poll(attemptsLeft, callback) {
  fs.stat(__filename, (error) => {
    if (error || attemptsLeft === 0) return callback(error);
    setTimeout(poll, 250, attemptsLeft - 1, callback);
  });
}

const queue = fastq(poll, 1);
queue.drain = () => console.log('done');
queue.push(5);
queue.push(0);
