/** Reads what a pg client is doing, without its getters, which print deprecation warnings. */
import type { Activity } from '../../record/claim.js';

interface Cursor {
  state: string;
  /** Set while a `read` is outstanding. */
  _cb: unknown;
}

/** A plain query, a cursor, or a stream around one. */
export interface Query extends Partial<Cursor> {
  submit?: unknown;
  query_timeout?: number;
  cursor?: Cursor;
  _events?: { data?: unknown };
  _readableState?: { length: number; destroyed: boolean };
}

/** Later versions have the names with an underscore. */
export interface Client {
  _activeQuery?: Query | null;
  _queryQueue?: Query[];
  activeQuery?: Query | null;
  queryQueue?: Query[];
  _events?: { notification?: unknown };
  connectionParameters?: { query_timeout?: number; idle_in_transaction_session_timeout?: number };
}

export const IN_FLIGHT: Activity = { busy: 'Its query may yet finish.' };

export function activeQueryOf(client: Client): Query | undefined {
  return (client._queryQueue ? client._activeQuery : client.activeQuery) ?? undefined;
}

export function queueOf(client: Client): readonly Query[] {
  return client._queryQueue ?? client.queryQueue ?? [];
}

export function isListening(client: Client): boolean {
  return client._events?.notification !== undefined;
}

export function isCursor(query: Query | undefined): boolean {
  return typeof query === 'object' && typeof query?.submit === 'function' && '_portal' in (query.cursor ?? query);
}

/** A cursor stays the active query between reads, when the server is doing nothing for it. */
export function queryActivity(client: Client): Activity | undefined {
  const query = activeQueryOf(client);
  if (!query) return undefined;
  const { state, _cb: reading } = query.cursor ?? query;
  if (!isCursor(query) || reading || state === 'done' || state === 'error') return IN_FLIGHT;
  return { ...unreadRows(query), progress: query._readableState?.length };
}

/** Rows that are pulled wait for whoever has the cursor. Rows that are piped may be resumed from anywhere. */
export function unreadRows(source: Pick<Query, '_events'> | undefined): Activity {
  return source?._events?.data ? { buffer: { fault: 'open-cursor' } } : { undriven: 'open-cursor' };
}
