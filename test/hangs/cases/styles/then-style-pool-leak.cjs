// A then() handler throws before it gives its loan back.
// expect: leak
const { createPool } = require('generic-pool');

const parsers = createPool({ create: async () => ({ parse: JSON.parse }), destroy: async () => {} }, { max: 1 });

function parse(text) {
  return parsers.acquire().then((parser) => { // <- holder, waiter
    const value = parser.parse(text);
    parsers.release(parser);
    return value;
  });
}

parse('{')
  .catch(() => parse('{}'))
  .then(() => console.log('done'));
