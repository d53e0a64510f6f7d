const ids = new WeakMap<object, string>();
let lastId = 0;

/** The same for `subject` in every snapshot. */
export function idOf(subject: object): string {
  if (!ids.has(subject)) ids.set(subject, `p${++lastId}`);
  return ids.get(subject)!;
}
