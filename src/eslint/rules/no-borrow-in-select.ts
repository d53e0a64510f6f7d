import { valueAt } from '../analysis/values.js';
import { allRaces } from '../futures/selects.js';
import { API, madeBy } from '../known/api.js';
import { defineRule } from '../rule.js';

export const noBorrowInSelect = defineRule({
  type: 'suggestion',
  description: 'Disallow a pinned future as an arm of a select',
  messages: {
    borrowed:
      '`select` only borrows this pin, so if it loses it keeps its locks while nobody polls it. Spawn it and select on the task, or pass the future unpinned.',
  },
  *check(file) {
    for (const { name, arms } of file.derive(allRaces)) {
      for (const arm of name === API.select ? arms : []) {
        if ([API.pin, API.pinType].includes(madeBy(valueAt(arm)))) yield { node: arm.node, messageId: 'borrowed' };
      }
    }
  },
});
