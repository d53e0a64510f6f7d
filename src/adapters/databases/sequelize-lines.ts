/** A model reaches the pool some awaits after the user's call, so that call's line is carried there. */
import { types } from 'node:util';
import { slot } from '../../core/slot.js';
import { type Call, intercept } from '../../record/index.js';
import { isFirstPatch } from '../intercept.js';
import { poolFor, resourceOf, type Sequelize } from './sequelize-pool.js';

/** A model, one of its instances, or an association. */
interface Subject {
  sequelize?: Sequelize;
  source?: Subject;
}

/** Whose method is on the stack. `findByPk` calls `findOne`, which calls `findAll`, and one line serves all three. */
const current = slot<Subject>();

export function noteLines(library: { prototype: object }): void {
  for (const target of [library, library.prototype].filter(isFirstPatch)) {
    for (const [method, { value }] of Object.entries(Object.getOwnPropertyDescriptors(target))) {
      if (types.isAsyncFunction(value)) intercept(target, { [method]: withLine });
    }
  }
}

function withLine(call: Call<Subject | undefined>): void {
  const manager =
    call.self === current.value ? undefined : (call.self?.sequelize ?? call.self?.source?.sequelize)?.connectionManager;
  if (!manager) return;
  call.asCaller(resourceOf(poolFor(manager)).callSite(call.entry));
  call.fill(current, call.self);
}
