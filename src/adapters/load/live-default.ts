/** `export default name` exports a copy, which assigning to `name` would not reach. No line moves. */
export function withLiveDefault(source: string, bindings: Readonly<Record<string, string>> | undefined): string {
  return source.replace(/^export default ([\w$]+)(?=;?\r?$)/m, (statement, name) =>
    name === bindings?.default ? `export { ${name} as default }` : statement,
  );
}
