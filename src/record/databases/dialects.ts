/** The statements of `askDatabase`. They read only the server's own tables of sessions and locks. */
import type { ServerAccess } from './sessions.js';

export const TIME_LIMIT_MS = 3000;
const MAX_SESSIONS = 200;
const MAX_ROWS = 2000;

interface Dialect {
  /** Gives `id`, the server's own for our session, and whatever `statements` needs. */
  identity: string;
  /** The last gives `waiter`, `locked`, `blocker`, `age` and maybe `advisory`: at least one row for each of `ids` that the server has. */
  statements(ids: string, identity: Record<string, unknown>): string[];
}

export const DIALECTS: Record<ServerAccess['dialect'], Dialect> = {
  postgres: {
    identity: 'SELECT pg_backend_pid() AS id',
    // pg_stat_activity hides most of what another role's session does, and pg_locks hides nothing. pg_blocking_pids()
    // briefly stops the lock manager, so it is called only for sessions that do wait.
    statements: (ids) => [
      `SET statement_timeout = ${TIME_LIMIT_MS}`,
      // The stalled connection's settings may have changed ours too, to a role that sees no session's age.
      'SET ROLE NONE',
      `SELECT w.pid AS waiter, w.locked::int AS locked, w.advisory::int AS advisory, b.pid AS blocker,
         (extract(epoch FROM now() - a.xact_start) * 1000)::float8 AS age
       FROM (
         SELECT s.pid, l.pid IS NOT NULL AS locked, l.locktype = 'advisory' AS advisory
         FROM pg_stat_activity s LEFT JOIN pg_locks l ON l.pid = s.pid AND NOT l.granted
         WHERE s.pid IN (${ids}) OR l.pid IS NOT NULL ORDER BY s.pid IN (${ids}) DESC LIMIT ${MAX_SESSIONS}
       ) w
       LEFT JOIN LATERAL unnest(CASE WHEN w.locked THEN pg_blocking_pids(w.pid) END) AS b(pid) ON true
       LEFT JOIN pg_stat_activity a ON a.pid = b.pid
       LIMIT ${MAX_ROWS}`,
    ],
  },
  mysql: {
    identity: "SELECT CONNECTION_ID() AS id, VERSION() LIKE '%MariaDB%' AS maria, VERSION() LIKE '5.%' AS old",
    statements(ids, { maria, old }) {
      const [waits, requesting, blocking] =
        Number(maria) || Number(old)
          ? ['information_schema.innodb_lock_waits', 'requesting_trx_id', 'blocking_trx_id']
          : [
              'performance_schema.data_lock_waits',
              'requesting_engine_transaction_id',
              'blocking_engine_transaction_id',
            ];
      return [
        Number(maria)
          ? `SET max_statement_time = ${TIME_LIMIT_MS / 1000}`
          : `SET max_execution_time = ${TIME_LIMIT_MS}`,
        // InnoDB gives a transaction's start in the server's own time zone, whatever the session's is.
        "SET time_zone = 'SYSTEM'",
        // MariaDB numbers every read-only transaction 0, so a blocker must also be seen to have locks.
        `SELECT id AS waiter, state LIKE '%lock%' AS locked, NULL AS blocker, NULL AS age
         FROM information_schema.processlist WHERE id IN (${ids})
         UNION ALL
         SELECT r.trx_mysql_thread_id, 1, b.trx_mysql_thread_id, (UNIX_TIMESTAMP() - UNIX_TIMESTAMP(b.trx_started)) * 1000
         FROM ${waits} w
         JOIN information_schema.innodb_trx r ON r.trx_id = w.${requesting} AND r.trx_state = 'LOCK WAIT'
         JOIN information_schema.innodb_trx b ON b.trx_id = w.${blocking} AND b.trx_lock_structs > 0
           AND b.trx_mysql_thread_id <> r.trx_mysql_thread_id
         LIMIT ${MAX_ROWS}`,
      ];
    },
  },
};
