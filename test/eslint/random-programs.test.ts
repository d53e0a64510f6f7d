// Checks the path analysis against what random programs really do, on a model of pins that tries every choice.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { lint } from './support.js';

const pinName = fc.constantFrom('a', 'b');
const condition = fc.constantFrom(
  'coin()',
  "key === 'a'",
  "key !== 'b'",
  'flag',
  '!flag && coin()',
  "flag || key === 'b'",
);

const { block } = fc.letrec((tie) => {
  const inner = tie('block') as fc.Arbitrary<string>;
  const template = (parts: TemplateStringsArray, ...holes: fc.Arbitrary<string>[]) =>
    fc.tuple(...holes).map((values) => String.raw(parts, ...values));
  const simple = fc.oneof(
    template`({ key } = yield* select({ a, b, timer: sleep(1) }));`,
    template`({ key } = yield* select({ ${pinName}, timer: sleep(1) }));`,
    template`({ key } = yield* select({ a: (${condition}) && a, timer: sleep(1) }));`,
    template`yield* sleep(1);`,
    template`yield* ${pinName};`,
    template`${pinName}.drop();`,
    template`flag = ${fc.constantFrom('true', 'false', "key === 'a'")};`,
    template`if (${condition}) ${fc.constantFrom('break', 'continue', 'break all', 'continue all', 'return', 'throw 1')};`,
  );
  const compound = fc.oneof(
    template`if (${condition}) {${inner}} else {${inner}}`,
    template`while (turn() && (${condition})) {${inner}}`,
    template`do {${inner}} while (turn() && (${condition}));`,
    template`switch (key) { case 'a': ${inner} default: ${inner} break; case 'b': ${inner}}`,
    template`try {${inner}} finally {${inner}}`,
    template`try {${inner}} catch {${inner}}`,
  );
  const statement = fc.oneof({ maxDepth: 2 }, simple, compound);
  return { block: fc.array(statement, { minLength: 1, maxLength: 3 }).map((lines) => `\n${lines.join('\n')}\n`) };
});

/** The lines at which some run of the program leaves a started pin unpolled. */
function neglectedLines(body: string): number[] {
  const lines = new Set<number>();
  const asCall = (text: string, index: number) =>
    text.replace(/yield\* (select\(.*\}\)|sleep\(1\)|\w)/, `wait(${index + 1}, $1)`);
  const program = new Function(
    'pin',
    'select',
    'sleep',
    'wait',
    'coin',
    'turn',
    body.split('\n').map(asCall).join('\n'),
  );

  const scripts: number[][] = [[]];
  for (let runs = 0; scripts.length > 0 && runs < 300; runs++) {
    const script = scripts.shift();
    const made: number[] = [];
    const choose = (count: number) => {
      for (let other = 1; made.length >= script.length && other < count; other++) scripts.push([...made, other]);
      made.push(script[made.length] ?? 0);
      return made.at(-1);
    };
    const pins = [];
    const pin = () =>
      pins[
        pins.push({
          state: 'fresh',
          drop() {
            this.state = 'over';
          },
        }) - 1
      ];
    const wait = (line: number, future) => {
      const arms = Object.entries(future.arms ?? { future }).filter(([, arm]) => arm);
      for (const each of pins) {
        const isPolled = arms.some(([, arm]) => arm === each);
        if (each.state === 'active' && !isPolled) lines.add(line);
        if (each.state === 'fresh' && isPolled) each.state = 'active';
      }
      const [key, winner] = arms[choose(arms.length)];
      winner.drop?.();
      return { key };
    };
    let turns = 0;
    try {
      program(
        pin,
        (arms) => ({ arms }),
        () => ({}),
        wait,
        () => choose(2) === 0,
        () => turns++ < 4,
      );
    } catch (thrown) {
      if (thrown !== 1) throw thrown;
    }
  }
  return [...lines];
}

test('every neglect that a run of the program shows is reported', () => {
  let neglects = 0;
  const property = fc.property(block, block, (first, second) => {
    const body = `const a = pin(), b = pin(); let key, flag = false; all: while (turn()) {${first}${second}}`;
    const messages = lint(`import { pin, select, sleep } from 'futurelock'; function* main() { ${body} }`);
    const reported = messages.filter(({ ruleId }) => ruleId === 'futurelock/poll-them-all').map(({ line }) => line);
    const neglected = neglectedLines(body);
    neglects += neglected.length;
    expect(reported).toEqual(expect.arrayContaining(neglected));
  });
  fc.assert(property, { seed: 609, numRuns: 60 });
  expect(neglects).toBeGreaterThan(20);
});
