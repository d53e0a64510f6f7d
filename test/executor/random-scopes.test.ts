import fc from 'fast-check';
import { expect, test } from 'vitest';
import { pin, scope, select, sleep, spawn } from '../../dist/index.js';
import { scheduleOf } from '../../dist/testing/schedule.js';
import { play } from './support.js';

const SETTINGS = { seed: 400, numRuns: 3000 };
const ms = fc.integer({ min: 0, max: 6 });

/** Each runs a future, and drops it after `limit` ms. */
const DROPPERS = {
  select: (future, limit) => select({ future, timer: sleep(limit) }),
  *abort(future, limit) {
    const task = spawn(future);
    yield* select({ task: task.abortOnDrop(), timer: sleep(limit) });
  },
  *pin(future, limit) {
    const pinned = pin(future);
    try {
      yield* select({ pinned, timer: sleep(limit) });
    } finally {
      pinned.drop();
    }
  },
};

const { steps: programs } = fc.letrec((tie) => ({
  steps: fc.array(tie('step'), { maxLength: 4 }),
  step: fc.oneof(
    { maxDepth: 4, depthIdentifier: 'step' },
    { weight: 4, arbitrary: fc.record({ do: fc.constant('sleep'), ms }) },
    { weight: 1, arbitrary: fc.record({ do: fc.constant('throw') }) },
    { weight: 9, arbitrary: fc.record({ do: fc.constantFrom('spawn', 'defer', 'scope'), steps: tie('steps') }) },
    { weight: 1, arbitrary: fc.record({ do: fc.constant('catch'), steps: tie('steps') }) },
    { weight: 3, arbitrary: fc.record({ do: fc.constantFrom(...Object.keys(DROPPERS)), ms, steps: tie('steps') }) },
  ),
}));

/** Runs a program, and notes each broken rule: a failed `expect` in it would only be one more error. */
class Interpreter {
  broken = [];
  thrown = [];
  caught = [];
  scopes = [];

  scope(steps, outer) {
    const body = function* (s) {
      const model = { s, outer, running: 0, children: [], deferred: [], isCleaning: false, isClosed: false };
      this.scopes.push(model);
      s.defer(() => {
        this.checkQuiet(model);
        if (model.deferred.length > 0) this.broken.push('a clean-up was skipped');
        if (model.isClosed) this.broken.push('a clean-up ran twice');
        model.isClosed = true;
      });
      yield* this.counted(steps, model);
    };
    return scope(body.bind(this));
  }

  *counted(steps, model) {
    model.running++;
    try {
      yield* this.run(steps, model);
    } finally {
      model.running--;
    }
  }

  *cleanUp(step, model) {
    this.checkQuiet(model);
    if (model.deferred.pop() !== step) this.broken.push('clean-up ran out of order');
    model.isCleaning = true;
    let isCutShort = true;
    try {
      yield* this.counted(step.steps, model);
      isCutShort = false;
    } catch (error) {
      isCutShort = false;
      throw error;
    } finally {
      if (isCutShort) this.broken.push('a clean-up was cancelled');
    }
  }

  checkQuiet(model) {
    if (model.running > 0 || model.children.some((child) => !child.isFinished)) this.broken.push('a task runs on');
    if (this.scopes.some(({ outer, isClosed }) => outer === model && !isClosed)) this.broken.push('a scope runs on');
    if (!model.s.signal.aborted) this.broken.push('the signal is not aborted');
  }

  *run(steps, model) {
    for (const step of steps) {
      if (step.do === 'sleep') yield* sleep(step.ms);
      else if (step.do === 'throw') throw this.thrown[this.thrown.push(new Error(`#${this.thrown.length}`)) - 1];
      else if (step.do === 'defer') {
        model.deferred.push(step);
        model.s.defer(() => this.cleanUp(step, model));
      } else if (step.do === 'spawn' && !model.isCleaning) {
        model.children.push(model.s.spawn(this.counted(step.steps, model)));
      } else if (step.do === 'catch') yield* this.catching(this.scope(step.steps, model));
      else if (step.do in DROPPERS) yield* DROPPERS[step.do](this.scope(step.steps, model), step.ms);
      else yield* this.scope(step.steps, model);
    }
  }

  *catching(future) {
    try {
      yield* future;
    } catch (error) {
      this.caught.push(error);
    }
  }
}

const within = (error) => [error, ...[...(error.errors ?? []), ...(error.suppressed ?? [])].flatMap(within)];

test('in random trees of scopes, no child outlives its scope, clean-up runs once and in order, and no error is lost', () =>
  fc.assert(
    fc.property(programs, ms, fc.nat(), (steps, limit, seed) => {
      const program = new Interpreter();
      try {
        play(() => select({ top: program.scope(steps), timer: sleep(limit * 4) }), scheduleOf(seed, 2));
      } catch (error) {
        program.caught.push(error);
      }
      expect(program.broken).toEqual([]);
      expect(program.scopes.filter(({ isClosed }) => !isClosed)).toEqual([]);
      const seen = program.caught.flatMap(within).filter((error) => !(error instanceof AggregateError));
      expect(seen.map(({ message }) => message).sort()).toEqual(program.thrown.map(({ message }) => message).sort());
    }),
    SETTINGS,
  ));
