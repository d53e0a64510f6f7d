/** What the adapters of database drivers may import, besides the recorder's own index. */
import { shared } from '../../core/shared.js';
import { querySources } from '../pending/sources.js';
import { queriesInFlight } from './pending.js';

export { type ServerAccess, type Session, watchSessions } from './sessions.js';

// Copies of the package share their sessions, and one list of them is enough.
shared('session-queries', () => querySources.add(queriesInFlight));
