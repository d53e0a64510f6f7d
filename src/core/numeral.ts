/** `12,345`. Not toLocaleString, whose first call loads megabytes of locale data into the watched process. */
export function numeral(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ',');
}
