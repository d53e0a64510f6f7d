/** The statements of `askDatabase`. They read only the server's own tables of sessions and locks. */
import type { ServerAccess } from './sessions.js';

export const TIME_LIMIT_MS = 3000;
const MAX_SESSIONS = 200;
const MAX_ROWS = 2000;

interface Dialect {
  /** Gives `id`, the server's own for our session, and whatever `statements` needs. */
  identity: string;
  /** The last gives `waiter`, `locked`, `blocker` and `age`: at least one row for each of `ids` that the server has. */
  statements(ids: string, identity: Record<string, unknown>): string[];
}

export const DIALECTS: Record<ServerAccess['dialect'], Dialect> = {
  postgres: {
    identity: 'SELECT pg_backend_pid() AS id',
    // pg_blocking_pids() briefly stops the lock manager, so it is called only for sessions that do wait.
    statements: (ids) => [
      `SET statement_timeout = ${TIME_LIMIT_MS}`,
      `SELECT w.pid AS waiter, w.locked::int AS locked, b.pid AS blocker,
         (extract(epoch FROM now() - a.xact_start) * 1000)::float8 AS age
       FROM (
         SELECT pid, wait_event_type IS NOT DISTINCT FROM 'Lock' AS locked FROM pg_stat_activity
         WHERE pid IN (${ids}) OR wait_event_type = 'Lock' ORDER BY pid IN (${ids}) DESC LIMIT ${MAX_SESSIONS}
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
        // MariaDB numbers every read-only transaction 0, so a blocker must also be seen to have locks.
        `SELECT id AS waiter, state LIKE '%lock%' AS locked, NULL AS blocker, NULL AS age
         FROM information_schema.processlist WHERE id IN (${ids})
         UNION ALL
         SELECT r.trx_mysql_thread_id, 1, b.trx_mysql_thread_id, TIMESTAMPDIFF(SECOND, b.trx_started, NOW()) * 1000
         FROM ${waits} w
         JOIN information_schema.innodb_trx r ON r.trx_id = w.${requesting} AND r.trx_state = 'LOCK WAIT'
         JOIN information_schema.innodb_trx b ON b.trx_id = w.${blocking} AND b.trx_lock_structs > 0
           AND b.trx_mysql_thread_id <> r.trx_mysql_thread_id
         LIMIT ${MAX_ROWS}`,
      ];
    },
  },
};
