const UNITS = [
  ['d', 86_400],
  ['h', 3600],
  ['m', 60],
  ['s', 1],
] as const;

export function counted(count: number, noun: string): string {
  return `${numeral(count)} ${noun}${count === 1 ? '' : 's'}`;
}

export function duration(ms: number): string {
  if (ms < 999.5) return `${Math.max(0, Math.round(ms))}ms`;
  if (ms < 59_950) return `${Math.round(ms / 100) / 10}s`;
  let seconds = Math.round(ms / 1000);
  const parts: string[] = [];
  for (const [unit, size] of UNITS) {
    const whole = Math.floor(seconds / size);
    if (whole > 0 || parts.length > 0) parts.push(whole > 0 ? `${whole}${unit}` : '');
    seconds %= size;
  }
  return parts.slice(0, 2).join(' ').trim();
}

/** How many things these stand for. One with no `count` is one. */
export function total(items: readonly { count?: number }[]): number {
  return items.reduce((sum, { count = 1 }) => sum + count, 0);
}

/** `12,345`. Not toLocaleString, whose first call loads megabytes of locale data into the watched process. */
export function numeral(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ',');
}
