/** Under `futurelock run`, says what the program is waiting for without being asked. */
import { captureSite, isLibraryFile } from '../../core/call-site.js';
import { counted, duration } from '../../core/quantities.js';
import { tracing } from '../../core/tracing.js';
import type { Finding } from '../../diagnose/finding.js';
import { lineKey } from '../../diagnose/pending/frames.js';
import { type Pending, pendingOf } from '../../diagnose/pending/index.js';
import { location, workingDirectory } from '../../report/render/phrases.js';
import { takeFacts } from '../../snapshot/pending/index.js';
import { mapFacts } from '../../snapshot/pending/map.js';
import { mapStack } from '../../core/source-maps.js';
import type { Telling } from '../output/log.js';
import { Pace } from './pace.js';
import { keyOf, Standing } from './standing.js';

const MAX_LOOK_GAP_MS = 500;
const EXIT_DEPTH = 30;
const DUTY = 10;
const MAX_TOLD = 1000;
const NEEDS_ALL = 'Await stacks, and the lines that made timers and sockets, are only recorded with --trace all.';
const MAKE_IT_AN_ERROR =
  'Node only treats this as an error under a top-level await. To make this an error anywhere, pass the entry to run() from futurelock.';

let isWanted = false;

export function speakUnasked(): void {
  isWanted = true;
}

export class Teller {
  readonly #pace = new Pace(DUTY);
  readonly #told = new Set<string>();
  readonly #standing = new Standing();

  /** Gives something only when the program has stood still at lines that have not been told of. */
  look(threshold: number, findings: readonly Finding[]): Telling | undefined {
    if (!isWanted) return undefined;
    return this.#pace.run(Math.min(threshold / 2, MAX_LOOK_GAP_MS), () => this.#look(threshold, findings));
  }

  /** Called as the process exits: by itself if `drained`, or else through `process.exit()`. */
  lookAtExit(drained: boolean, findings: readonly Finding[]): Telling | undefined {
    if (!isWanted) return undefined;
    const pending = look().pending.filter(
      (entry) =>
        entry.type === 'await' &&
        (drained || !entry.idle) &&
        !isLibraryFile(entry.stack[0]?.file ?? '') &&
        !isExplained(entry, findings),
    );
    if (pending.length === 0) return undefined;
    const count = pending.reduce((sum, entry) => sum + entry.count, 0);
    const waiting = `with ${counted(count, 'call')} still waiting`;
    if (drained) {
      const summary = `The process is ending because nothing is left to run, ${waiting}.`;
      return { summary, pending, advice: process.exitCode ? undefined : MAKE_IT_AN_ERROR };
    }
    const [exit] = mapStack(captureSite(EXIT_DEPTH).frames);
    const where = exit ? ` at ${location(exit, workingDirectory({}))}` : '';
    return { summary: `The process is ending through process.exit()${where}, ${waiting}.`, pending };
  }

  #look(threshold: number, findings: readonly Finding[]): Telling | undefined {
    const { pending: all, unseen } = look();
    const standing = this.#standing.among(all, threshold);
    const unexplained = all.filter((entry) => !isExplained(entry, findings));
    const waits = unexplained.filter((entry) => standing.has(entry) && isWait(entry));
    // What began a moment later belongs to the same picture.
    const isAlmost = (entry: Pending): boolean => !standing.has(entry) && (entry.durationMs ?? 0) >= threshold / 4;
    const pending = [...unexplained.filter((entry) => standing.has(entry)), ...unexplained.filter(isAlmost)];
    // An old timer is no news while the program is still at work, or while a finding says why it is not.
    if (waits.length === 0 && all.some((entry) => isWait(entry) || (!entry.idle && !standing.has(entry))))
      return undefined;
    const telling =
      waits.length > 0 ? waits : pending.filter((entry, index) => standing.has(entry) && (!entry.idle || index === 0));
    const news = telling.map(keyOf).filter((key) => !this.#told.has(key));
    if (news.length === 0 || this.#told.size >= MAX_TOLD) return undefined;
    for (const entry of waits.length > 0 ? pending.filter(isWait) : pending) this.#told.add(keyOf(entry));
    const summary =
      waits.length > 0
        ? `The program has waited at the same lines for over ${duration(threshold)}.`
        : `The program has not exited, and this has kept it alive for over ${duration(threshold)}.`;
    return { summary, pending, unseen: tracing.all ? unseen : [NEEDS_ALL] };
  }
}

function look(): { pending: Pending[]; unseen?: string[] } {
  const facts = mapFacts(takeFacts(), mapStack);
  return { pending: pendingOf(facts), unseen: facts.unseen?.length ? facts.unseen : undefined };
}

function isWait({ type, idle, related }: Pending): boolean {
  // A server that is closing lists its connections.
  return !idle && (type !== 'handle' || related !== undefined);
}

/** A finding has named this line as a waiter, and what it waits behind. */
function isExplained({ stack }: Pending, findings: readonly Finding[]): boolean {
  return findings.some(({ holders, waiters, cycle }) => {
    if (!cycle && holders.every((holder) => holder.stack.length === 0)) return false;
    const named = new Set(
      waiters.flatMap((waiter) => [...waiter.stack.slice(0, 1), ...(waiter.parkedAt ?? []).slice(0, 1)].map(lineKey)),
    );
    // A cycle has no innermost line.
    return stack.slice(0, cycle ? undefined : 1).some((frame) => named.has(lineKey(frame)));
  });
}
