import { isFunction, lineOf } from '../analysis/ast.js';
import { neglectfulWaits } from '../futures/neglect.js';
import { creationsIn, Subject } from '../futures/subjects.js';
import { API, OUR_MODULE } from '../known/api.js';
import { defineRule } from '../rule.js';

export const pollThemAll = defineRule({
  description: 'Disallow a wait at which a future that was started is no longer polled',
  schema: [{ type: 'object', properties: { ignoreTimers: { type: 'boolean' } }, additionalProperties: false }],
  messages: {
    pin: 'This wait does not poll {{name}} (pinned on line {{line}}), which has started and may hold a lock or a place in a queue. Drop it first, or spawn it instead of pinning it.',
    stream:
      'This wait does not poll {{name}} (made on line {{line}}), whose futures have started and may hold locks or places in queues. Drain it or drop it first, or spawn its futures in a TaskSet.',
  },
  *check(file, { ignoreTimers }) {
    if (!file.imports.has(OUR_MODULE)) return;
    const harmless = [API.spawn, ...(ignoreTimers ? API.timers : [])];
    for (const root of file.frames()) {
      // Each function is followed into its helpers from here, so the contexts of calls would add nothing.
      if (root.depth > 0 || !(isFunction(root.owner) || root === file.root)) continue;
      for (const creation of creationsIn(root)) {
        const subject = new Subject(creation, root);
        if (subject.isHarmless(harmless)) continue;
        const messageId = subject.isStream ? 'stream' : 'pin';
        const [variable] = subject.targets;
        const name = variable?.type === 'Identifier' ? `\`${variable.name}\`` : `the ${messageId}`;
        const data = { name, line: lineOf(creation.node) };
        for (const node of neglectfulWaits(subject)) yield { node, messageId, data, subject: creation.node };
      }
    }
  },
});
