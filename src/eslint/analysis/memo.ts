interface Store<K, V> {
  get(key: K): V | undefined;
  has(key: K): boolean;
  set(key: K, value: V): unknown;
}

/** Computes a value once. A computation that comes back to its own key sees `meanwhile`, and so ends. */
export function memo<K, V>(store: Store<K, V>, key: K, compute: () => V, meanwhile?: V): V {
  if (store.has(key)) return store.get(key) as V;
  if (meanwhile !== undefined) store.set(key, meanwhile);
  const value = compute();
  store.set(key, value);
  return value;
}

const ids = new WeakMap<object, number>();
let lastId = 0;

/** A number for an object, for use in composite keys. */
export function idOf(object: object): number {
  return memo(ids, object, () => ++lastId);
}
