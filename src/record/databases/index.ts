/** What the adapters of database drivers may import, besides the recorder's own index. */
export { type ServerAccess, type Session, watchSessions } from './sessions.js';
