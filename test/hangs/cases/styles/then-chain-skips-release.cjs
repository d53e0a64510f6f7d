// The release is in a then() that a rejection passes over.
// expect: leak
const { Sema } = require('async-sema');

const gate = new Sema(1);

function parse(text) {
  return gate
    .acquire() // <- holder, waiter
    .then(() => JSON.parse(text))
    .then((value) => {
      gate.release();
      return value;
    });
}

parse('{')
  .catch(() => parse('{}'))
  .then(() => console.log('done'));
