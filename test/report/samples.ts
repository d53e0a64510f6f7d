import { fileURLToPath } from 'node:url';

export const CWD = '/srv/app';
/** What hung-service.js wrote, with its folder renamed to `CWD`. Never regenerate it: old reports must keep opening. */
export const SAVED_REPORT = fileURLToPath(new URL('fixtures/report-v1.json', import.meta.url));
export const HOSTILE =
  '"\'`<img src=x onerror=alert(1)></style>&amp;\\N\x1b[31m\x9b\u202e\n%%{init}%% $$x$$ **b** fa:fa-car #35; ]|';
export const HOSTILE_AS_TEXT = HOSTILE.replace('\x1b[31m\x9b\u202e\n', String.raw`\u001b[31m\u009b\u202e\n`);

export const at = (line, name = undefined, file = 'src/orders.js') => ({
  file: `${CWD}/${file}`,
  line,
  column: 5,
  ...(name && { function: name }),
});

export function pending(changes = {}) {
  return {
    type: 'await',
    label: 'an event, "warm"',
    count: 20,
    durationMs: 41_000,
    stack: [at(12, 'priceOf'), at(16)],
    notes: ['the child has exited'],
    related: [{ caption: 'made at', stack: [at(7, 'whenWarm'), at(12, 'priceOf')] }],
    hint: 'Check the state first.',
    child: 4243,
    threadId: 2,
    ...changes,
  };
}

export function finding(changes = {}) {
  return {
    kind: 'futurelock',
    confidence: 'confirmed',
    fingerprint: '3f9a1c0de2b4',
    summary: 'Mutex "settings" belongs to a future that its task no longer polls.',
    foundAt: '2026-01-01T00:00:05.000Z',
    confirmedAt: '2026-01-01T00:00:05.000Z',
    resource: { name: 'settings', kind: 'mutex', capacity: 1, stack: [at(13, 'main')] },
    holders: [
      {
        name: 'first',
        stack: [at(4, 'save')],
        count: 1,
        durationMs: 5000,
        state: 'is no longer polled',
        stoppedAt: [at(18, 'main')],
      },
    ],
    waiters: [{ stack: [at(4, 'save'), at(18, 'main')], count: 1, durationMs: 5200 }],
    cycle: [
      { text: '"first" has mutex "settings"', stack: [at(4)] },
      { text: 'its task waits for mutex "settings"', stack: [at(18)] },
    ],
    fix: 'Drop the future, or spawn it.',
    ...changes,
  };
}

/** A cycle through one mutex, with `crowd` more tasks queued behind it. `vary` changes the nth of them. */
export function report({ crowd = 0, vary = (_n) => ({}), name = 'settings', ...changes } = {}) {
  const nodes = [
    { id: 0, type: 'resource', label: `mutex "${name}"`, stack: [at(13, 'main')], stuck: true },
    { id: 1, type: 'hold', label: 'hold "first"', stack: [at(4, 'save'), at(16, 'main')], stuck: true, blamed: true },
    { id: 2, type: 'actor', label: 'task "main"', stack: [at(18, 'main')], stuck: true },
    { id: 3, type: 'wait', label: 'wait', stack: [at(4, 'save')], durationMs: 5200, stuck: true },
  ];
  const edges = ['held-by', 'released-by', 'awaits', 'waits-for'].map((type, from) => ({
    from,
    to: (from + 1) % 4,
    type,
    cycle: true,
  }));
  for (let n = 0; n < crowd; n++) {
    const id = nodes.length;
    nodes.push(
      { id, type: 'actor', label: 'task', stack: [at(40, 'handle')], stuck: true, ...vary(n) },
      { id: id + 1, type: 'wait', label: 'wait', stack: [at(30, 'load')], durationMs: n, stuck: true },
    );
    edges.push({ from: id, to: id + 1, type: 'awaits' }, { from: id + 1, to: 0, type: 'waits-for' });
  }
  return {
    version: 1,
    pid: 4242,
    takenAt: '2026-01-01T00:00:06.000Z',
    findings: [finding()],
    graph: { nodes, edges },
    uncovered: [],
    ...changes,
  };
}

/** A report with every optional field. */
export function fullReport() {
  const holder = { ...finding().holders[0], resource: 'mutex "settings"', parkedAt: [at(6, 'save')] };
  const resource = { ...finding().resource, library: 'async-mutex', knownSites: [[at(4, 'save')]] };
  const unknown = ['A timer may release it.'];
  const ofAService = { job: { library: 'bullmq', queue: 'mail' }, stalled: [holder], threads: [holder] };
  const request = { method: 'GET', route: '/orders/:id', traceId: '4bf92f3577b34da6a3ce929d0e0e4736' };
  return report({
    crowd: 1,
    vary: () => ({ count: 2 }),
    threadId: 3,
    summary: 'The command is still running after 10m, so it is being ended.',
    processes: [
      { pid: 4243, script: 'worker.js', problem: 'It is not watched.', parent: 4242, state: 'busy', lead: true },
    ],
    findings: [
      finding({
        resource,
        holders: [holder],
        unknown,
        request,
        ...ofAService,
        pid: 4242,
        resolvedAt: '2026-01-01T00:00:05.500Z',
      }),
    ],
    pending: [
      pending({
        caption: 'at',
        idle: false,
        pid: 4242,
        related: [{ label: '1 connection is open', caption: 'handler at', stack: [at(3)] }],
      }),
    ],
    unseen: ['Await stacks are missing.'],
    uncovered: [{ library: 'p-limit', version: '9.0.0', why: 'It was loaded first.' }],
    dropped: { findings: 1 },
  });
}

/** A report with `text` in every field that holds text. */
export function reportWithEveryText(text) {
  const full = { ...fullReport(), dropped: { [text]: 1 } };
  delete full.findings[0].resolvedAt;
  return JSON.parse(JSON.stringify(full), (_key, value) => (typeof value === 'string' ? text : value));
}

export function logLine(logged = finding(), changes = {}) {
  const line = { level: 50, time: 1767225605000, pid: 4242, name: 'futurelock', event: 'found', finding: logged };
  return JSON.stringify({ ...line, msg: logged.summary, ...changes });
}
