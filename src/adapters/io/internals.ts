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
    let key = known.find((symbol) => symbol in target);
    if (!key && (key = symbolOn(target, description))) known.push(key);
    return key && (Reflect.get(target, key) as T);
  };
}

/** Whether options carry an abort signal. No getter of the user's runs. */
export function hasSignal(options: unknown): boolean {
  return Object(options) === options && Boolean(Object.getOwnPropertyDescriptor(options, 'signal')?.value);
}
