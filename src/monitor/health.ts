import type { Finding } from '../diagnose/finding.js';

/** Whether `healthy` and `exit: hung` act on a finding at time `at`. */
export function isUnhealthy(
  { confidence, foundAt, resolvedAt }: Pick<Finding, 'confidence' | 'foundAt' | 'resolvedAt'>,
  { unhealthyAfter = Infinity }: { unhealthyAfter?: number | undefined },
  at: number,
): boolean {
  return !resolvedAt && (confidence === 'confirmed' || at - Date.parse(foundAt) >= unhealthyAfter);
}
