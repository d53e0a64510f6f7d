import type { Stack } from '../core/call-site.js';
import type { FindingKind } from './finding.js';

/** Made of the innermost frames without their folders, which differ between machines and deployments. */
export function fingerprintOf(kind: FindingKind, stacks: readonly Stack[], detail = ''): string {
  const lines = stacks.flatMap(([frame]) => (frame ? `${frame.file.split(/[\\/]/).at(-1)}:${frame.line}` : []));
  const text = [kind, detail, ...new Set(lines.sort())].join('\n');
  // Loaded only now, since every watched process would pay for it at start-up.
  return process.getBuiltinModule('node:crypto').createHash('sha256').update(text).digest('hex').slice(0, 12);
}
