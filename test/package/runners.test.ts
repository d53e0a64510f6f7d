/** Each runner's one line of set-up, from an installed package. The checkout has the newer Jest and mocha. */
import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { beforeAll, describe, inject } from 'vitest';
import { scratchFolder } from '../support/app.js';
import { jest, mocha, nodeTest, SAMPLES, testGuarding, testLingering } from '../testing/guarded-suite.js';

const ROOT = join(import.meta.dirname, '../..');
const { devDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const LIBRARIES = ['async-mutex', 'fastq', 'p-limit-3', 'p-queue-6', 'ts-jest', 'typescript'];
const SET_UP = '--setupFilesAfterEnv=futurelock/jest';

const app = join(scratchFolder('runners'), 'app');
const modules = join(app, 'node_modules');

beforeAll(async () => {
  mkdirSync(app);
  cpSync(SAMPLES, app, { recursive: true });
  writeFileSync(join(app, 'package.json'), '{ "private": true }');
  const packages = [
    inject('tarball'),
    'jest@29.7.0',
    'mocha@10.8.2',
    ...LIBRARIES.map((name) => `${name}@${devDependencies[name]}`),
  ];
  await promisify(execFile)('npm', ['install', '--no-audit', '--no-fund', '--prefer-offline', ...packages], {
    cwd: app,
  });
});

describe('node:test', () => {
  testGuarding(() => nodeTest(app));
  testLingering(() => nodeTest(app));
});

describe('mocha 10', () => {
  testGuarding(() => mocha(modules, app, 'futurelock/mocha'));
  testLingering(() => mocha(modules, app, 'futurelock/mocha', '--grep', 'leaves'));
});

describe('Jest 30, in workers', () => {
  testLingering(() =>
    jest(join(ROOT, 'node_modules'), app, SET_UP, '--maxWorkers=2', '--no-cache', '--testNamePattern=leaves|mocked'),
  );
});

describe('Jest 29', () => {
  testGuarding(() => jest(modules, app, SET_UP, '--maxWorkers=2'), { withJestFeatures: true });
  testLingering(() => jest(modules, app, 'jest.spec', '--setupFiles=futurelock/jest', '--testNamePattern=leaves'));
});
