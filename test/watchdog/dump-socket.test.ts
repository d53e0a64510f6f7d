import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { pidNamespaceOf, socketFolders } from '../../dist/watchdog/dump/address.js';
import { requestReport } from '../../dist/watchdog/dump/client.js';
import { withProgram } from '../support/program.js';

const IDLE = new URL('fixtures/changes-user.js', import.meta.url);
const NOBODY = 65534;
const CONTAINED = ['--map-current-user', '--pid', '--fork', '--mount-proc'];
const inContainer = { node: 'unshare', nodeArgs: [...CONTAINED, process.execPath] };

const answerOf = (program, pid = program.pid) => program.until(() => requestReport(pid).catch(() => {}));
const childOf = ({ pid }) => Number(readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8'));

describe.runIf(spawnSync('unshare', [...CONTAINED, 'true']).status === 0)('with PID namespaces that share /tmp', () => {
  test('every process keeps its socket, and answers the host', () =>
    withProgram(IDLE, {}, async (host) => {
      await answerOf(host);
      await withProgram(IDLE, inContainer, async (first) => {
        await answerOf(first, await first.until(childOf));
        await withProgram(IDLE, inContainer, async (second) => {
          await answerOf(second, await second.until(childOf));
          const pids = [host.pid, childOf(first), childOf(second)];
          const reports = await Promise.all(pids.map((pid) => requestReport(pid)));
          expect(reports.map(({ pid }) => pid)).toEqual([host.pid, 1, 1]);
          const names = pids.slice(1).map((pid) => `futurelock-1-${pidNamespaceOf(pid)}.sock`);
          expect(readdirSync(socketFolders()[0])).toEqual(expect.arrayContaining(names));
        });
      });
    }));
});

test.runIf(process.getuid?.() === 0)('after setuid, the socket moves to where the new user can reach it', () =>
  withProgram(IDLE, {}, async (program) => {
    await answerOf(program);
    program.child.stdin.write(`${NOBODY}`);
    await program.until(({ stdout }) => stdout);
    const asNobody = `
      import { requestReport } from '${new URL('../../dist/watchdog/dump/client.js', import.meta.url)}';
      process.setuid(${NOBODY});
      console.log((await requestReport(${program.pid})).pid);`;
    const ask = () => spawnSync(process.execPath, ['--input-type=module', '-e', asNobody], { encoding: 'utf8' }).stdout;
    expect(Number(await program.until(ask))).toBe(program.pid);
    expect(await requestReport(program.pid)).toMatchObject({ pid: program.pid });
  }),
);
