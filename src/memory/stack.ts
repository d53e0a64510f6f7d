/** The JavaScript that a sleeping thread is in the middle of, such as the call of `execSync` or of `Atomics.wait`. */
import type { Heap } from './heap.js';
import { WORD } from './objects.js';
import type { Suspension } from './promises.js';

/** From a frame's pointer. */
const FRAME = { context: -8, fn: -16, bytecode: -32, offset: -40 };
/** V8 keeps the pointer of the frame by which it last left JavaScript shortly before the thread's heap. */
const ISOLATE_BYTES = 1 << 17;
const MAX_STACK_BYTES = 16 << 20;
const MAX_FRAMES = 200;
const EXIT_FRAMES = ['Exit', 'BuiltinExit', 'ApiCallbackExit', 'ApiAccessorExit'];

/** Innermost first. Optimised code does not keep its place, so such a frame has that of its function's start. */
export function stackOf(heap: Heap, heapAddress: number, stackPointer: number): Suspension[] {
  const { memory, objects, functions } = heap;
  const exits = EXIT_FRAMES.map((name) => objects.symbols.find(`v8dbg_frametype_${name}Frame`));
  const isAbove = (frame: number, below: number): boolean =>
    frame > below && frame < stackPointer + MAX_STACK_BYTES && frame % WORD === 0;
  let frame = Infinity;
  for (let at = heapAddress - ISOLATE_BYTES; at < heapAddress; at += WORD) {
    const word = memory.word(at);
    if (isAbove(word, stackPointer) && exits.includes(memory.word(word + FRAME.context) / 2))
      frame = Math.min(frame, word);
  }
  const frames: Suspension[] = [];
  for (let below = stackPointer, count = 0; isAbove(frame, below) && count < MAX_FRAMES; count++) {
    const code =
      objects.isContext(memory.word(frame + FRAME.context)) && functions.codeOf(memory.word(frame + FRAME.fn));
    if (code) {
      const isInterpreted =
        memory.word(frame + FRAME.bytecode) === code.bytecode && memory.u32(frame + FRAME.offset) === 0;
      const position = isInterpreted ? functions.positionAt(code, memory.u32(frame + FRAME.offset + 4)) : undefined;
      frames.push({ code, position: position ?? code.token });
    }
    [below, frame] = [frame, memory.word(frame)];
  }
  return frames;
}
