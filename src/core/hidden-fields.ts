/** The symbol with this description on `target` or its prototypes. Node and undici keep their state under such keys. */
export function symbolOn(target: object, description: string): symbol | undefined {
  for (let link: object | null = target; link; link = Object.getPrototypeOf(link)) {
    const found = Object.getOwnPropertySymbols(link).find((symbol) => symbol.description === description);
    if (found) return found;
  }
  return undefined;
}

/** A reader of one symbol-keyed field. It remembers each copy's symbol, since looking one up is slow. */
export function hiddenField<T>(description: string): (target: object) => T | undefined {
  const known: symbol[] = [];
  return (target) => {
    for (const key of known) if (key in target) return Reflect.get(target, key) as T;
    const key = symbolOn(target, description);
    if (key) known.push(key);
    return key && (Reflect.get(target, key) as T);
  };
}
