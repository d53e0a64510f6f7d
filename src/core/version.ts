/** Compares major, minor and patch. A pre-release counts as the release that it leads to. */
export function isAtLeast(version: string, floor: string): boolean {
  const actual = version.split('.', 3).map((part) => Number.parseInt(part, 10));
  const wanted = floor.split('.').map(Number);
  const at = wanted.findIndex((part, index) => part !== actual[index]);
  return at < 0 || actual[at]! > wanted[at]!;
}
