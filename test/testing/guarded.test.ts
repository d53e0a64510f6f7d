import { join } from 'node:path';
import { describe } from 'vitest';
import { jest, mocha, nodeTest, SAMPLES, testGuarding, testLingering } from './guarded-suite.js';

const MODULES = join(import.meta.dirname, '../../node_modules');
// mocha looks for a package only in node_modules.
const MOCHA_SET_UP = join(import.meta.dirname, '../../dist/testing/mocha.js');
const SET_UP = '--setupFilesAfterEnv=futurelock/jest';
const withDatabase = true;

describe('node:test', () => testGuarding(() => nodeTest(SAMPLES), { withDatabase }));

describe('mocha', () => {
  testGuarding(() => mocha(MODULES, SAMPLES, MOCHA_SET_UP), { withDatabase });
  testLingering(() => mocha(MODULES, SAMPLES, MOCHA_SET_UP, '--grep', 'leaves'));
});

describe('Jest, with a setup file', () =>
  testGuarding(() => jest(MODULES, SAMPLES, 'jest.spec', SET_UP), { withDatabase }));

describe('Jest, with the environment and ts-jest', () =>
  testGuarding(() => jest(MODULES, SAMPLES, '--env=futurelock/jest', '--runInBand'), { withJestFeatures: true }));
