import { valueAt } from '../analysis/values.js';
import { allRaces } from '../futures/selects.js';
import { futureMethodOf, LOSSY_SEND } from '../known/api.js';
import { defineRule } from '../rule.js';

export const noCancelUnsafeSend = defineRule({
  description: 'Disallow a send that loses its message if a select or timeout drops it',
  messages: {
    lossy:
      'If this `{{race}}` ends first, the send is dropped and its message is lost. Wait for `reserve()` here, and send through the permit.',
  },
  *check(file) {
    for (const { name, arms } of file.derive(allRaces)) {
      for (const arm of arms) {
        if (futureMethodOf(valueAt(arm)) === LOSSY_SEND)
          yield { node: arm.node, messageId: 'lossy', data: { race: name } };
      }
    }
  },
});
