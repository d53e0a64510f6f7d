// The bytes of a process are not to be trusted. Whatever they are, a read ends soon, with facts or with a clear refusal.
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { readProcess } from '../../dist/inspect/bytes/read.js';
import { Memory, openProcess } from '../../dist/memory/bytes.js';
import { Heap } from '../../dist/memory/heap.js';
import { Symbols } from '../../dist/memory/symbols.js';
import { Program } from '../support/program.js';
import { fixture, isLinux } from './support.js';

const BLOCK = 4096;
let target;
let live;
/** The heap as it was saved, by block, and the words that were decoded. */
const saved = new Map();
const decoded = new Set();

/** The saved heap, with some of its words replaced. */
function sourceWith(damage = new Map()) {
  const mappings = live.mappings();
  const read = (into, address, length) => {
    const bytes = Buffer.from(into.buffer, into.byteOffset, length);
    const key = `${address} ${length}`;
    if (!saved.has(key)) saved.set(key, Buffer.from(bytes.subarray(0, live.read(bytes, address, length))));
    saved.get(key).copy(bytes);
    for (const [at, word] of damage)
      if (at >= address && at + 8 <= address + length) bytes.writeBigUInt64LE(word, at - address);
    return saved.get(key).length;
  };
  return { mappings: () => mappings, read, close() {} };
}

describe.runIf(isLinux)('a saved heap', () => {
  beforeAll(async () => {
    target = new Program(fixture('waits.js'), { register: false });
    await target.until(({ stdout }) => stdout);
    live = openProcess(target.pid);
    await readProcess(target.pid);
    target.child.kill('SIGSTOP');
    await readProcess(target.pid);
    const { word } = Memory.prototype;
    Memory.prototype.word = function (address) {
      decoded.add(address);
      return word.call(this, address);
    };
    const [{ waits }] = await readProcess(target.pid, sourceWith()).finally(() => (Memory.prototype.word = word));
    expect(waits.length).toBeGreaterThan(10);
  });
  afterAll(() => target.stop().then(live.close));

  test('is read to its end, or refused, however it is damaged', async () => {
    const addresses = [...decoded].filter((address) => address > BLOCK && address % 8 === 0);
    const memory = new Memory(sourceWith());
    const anyAddress = fc.nat(addresses.length - 1).map((index) => addresses[index]);
    const word = fc.oneof(
      fc.bigInt(0n, 2n ** 64n - 1n),
      fc.constantFrom(0n, 1n, 0x7fffffffn << 32n, 0xffffffffn << 32n, 0x7fffffffn),
      // Pointers to real objects make cycles, and objects of the wrong type.
      anyAddress.map((address) => BigInt.asUintN(64, BigInt(memory.word(address)))),
      anyAddress.map((address) => BigInt(address + 1)),
    );
    const damages = [30, 300, 2000].flatMap((count, seed) =>
      fc.sample(fc.array(fc.tuple(fc.noBias(anyAddress), word), { minLength: count, maxLength: count }), {
        seed,
        numRuns: 4,
      }),
    );
    const outcomes = await Promise.allSettled(
      damages.map((damage) => readProcess(target.pid, sourceWith(new Map(damage)))),
    );
    for (const { reason } of outcomes) if (reason && reason.code !== 'ERR_FUTURELOCK_UNREADABLE') throw reason;
    expect(outcomes.filter(({ status }) => status === 'fulfilled').length).toBeGreaterThan(3);
  });

  test.for([
    ['v8dbg_TaggedSize', 4, /compresses pointers/],
    ['v8dbg_class_Map__instance_type', 8, /lays out objects/],
    ['v8dbg_class_SharedFunctionInfo__name_or_scope_info', 48, /positions do not make sense/],
    ['v8dbg_class_JSFunction__shared', 8, /positions do not make sense/],
  ])('is refused if %s does not fit it', ([name, value, message]) => {
    const { need } = Symbols.prototype;
    Symbols.prototype.need = function (...names) {
      return names.includes(name) ? value : need.apply(this, names);
    };
    try {
      expect(() => new Heap(sourceWith(), []).look()).toThrow(message);
    } finally {
      Symbols.prototype.need = need;
    }
  });
});
