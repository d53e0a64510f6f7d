import { Pool } from 'undici';
import { expect, test } from 'vitest';
import { listenersOf } from '../../dist/cli/attach/ports.js';
import { isLinux, OWN_PORT, reportOf, start } from '../cli/support.js';

const ATTACHMENTS = 20;
const CONNECTIONS = 16;

test.runIf(isLinux)(
  'a server under load is attached to twenty times, and loses no request',
  { timeout: 300_000 },
  async () => {
    const server = start(new URL('fixtures/loaded-server.mjs', import.meta.url), { nodeArgs: [OWN_PORT] });
    const client = new Pool((await server.until(({ stdout }) => stdout)).trim(), { connections: CONNECTIONS });
    const lost = [];
    let sent = 0;
    let isLoading = true;
    const load = Array.from({ length: CONNECTIONS }, async () => {
      while (isLoading) {
        const path = `/${sent++}`;
        const answer = await client
          .request({ method: 'GET', path })
          .then(({ body }) => body.text())
          .catch(String);
        if (answer !== path) lost.push(answer);
      }
    });
    try {
      for (let count = 0; count < ATTACHMENTS; count++) {
        const sentBefore = sent;
        const { findings, pending } = await reportOf(server.pid);
        expect(findings).toEqual([]);
        expect(pending).toContainEqual(expect.objectContaining({ label: expect.stringContaining('a server') }));
        expect(listenersOf(server.pid)).toHaveLength(1);
        expect(sent).toBeGreaterThan(sentBefore);
      }
    } finally {
      isLoading = false;
      await Promise.all(load);
      await client.close();
    }
    expect(lost).toEqual([]);
  },
);
