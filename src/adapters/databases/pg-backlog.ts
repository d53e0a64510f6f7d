import type { Activity, Claim } from '../../record/claim.js';
import type { Connection } from './connection.js';
import { activeQueryOf, type Client, isCursor, type Query, queryActivity, queueOf } from './pg-state.js';

/** The claims of a client's queries: the open cursor holds the client, and the rest wait for it. */
export class Backlog {
  readonly #connection: Connection;
  readonly #waiting = new Map<Query, Claim>();
  #open: { cursor: Query; claim: Claim } | undefined;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  add(query: Query, claim: Claim): void {
    this.#waiting.get(query)?.ended();
    this.#waiting.set(query, claim);
  }

  waitingClaims(): Claim[] {
    return [...this.#waiting.values()];
  }

  noteRows(): void {
    this.#open?.claim.progressed();
  }

  /** Catches up with the client's queue, of which only the head can have moved. */
  follow(client: Client): void {
    const active = activeQueryOf(client);
    if (this.#open && this.#open.cursor !== active) {
      this.#open.claim.ended();
      this.#open = undefined;
    }
    if (active) this.#start(active, client);
    if (queueOf(client).length > 0) return;
    // What is left has failed or timed out.
    for (const claim of this.#waiting.values()) claim.ended();
    this.#waiting.clear();
    if (!this.#open) this.#connection.backlog = undefined;
  }

  #start(query: Query, client: Client): void {
    const claim = this.#waiting.get(query);
    if (!claim) return;
    this.#waiting.delete(query);
    if (!isCursor(query)) return claim.ended();
    claim.granted();
    claim.activity = cursorActivity.bind(undefined, new WeakRef(client));
    this.#open = { cursor: query, claim };
    this.#connection.noteCursor(query);
  }
}

function cursorActivity(ref: WeakRef<Client>): Activity | undefined {
  const client = ref.deref();
  return client && queryActivity(client);
}
