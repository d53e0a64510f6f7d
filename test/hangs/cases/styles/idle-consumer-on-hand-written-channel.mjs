// A consumer waits on a hand-written channel for longer than any patience, and is then fed.
// expect: clean
// trace: all
class Channel {
  #takers = [];
  take() {
    return new Promise((resolve) => this.#takers.push(resolve));
  }
  put(value) {
    this.#takers.shift()(value);
  }
}

const channel = new Channel();
setTimeout(() => channel.put(1), 2500);
async function consume() {
  await channel.take();
  console.log('done');
}
consume();
