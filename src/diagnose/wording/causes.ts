/** Puts into words what lies behind a wait: the state of a stream or an emitter, and what has gone wrong meanwhile. */
import type { Failure } from '../../core/failure.js';
import { numeral } from '../../core/quantities.js';
import { packageNameOf, type Stack } from '../../core/stack.js';
import type { MishapFact, NearFact, WaitFact } from '../../snapshot/facts.js';
import { uniqueBy } from '../groups.js';
import { folded } from '../lines.js';
import type { Related } from '../pending-entry.js';
import { handleLabel, inPackages } from './handles.js';

export interface Cause {
  note: string;
  hint?: string;
  related?: Related;
}

const MAX_MISHAPS = 2;
/** A client that retries, or a pool's worker, may have failed a while before the wait began. */
const EARLIER_MS = 30_000;
const NEAR: Record<NearFact['state'], { phrase: string; hint?: string }> = {
  full: {
    phrase: 'is full, and nobody reads it',
    hint: 'Read that stream to its end, or call resume() on it if its data is not wanted.',
  },
  paused: { phrase: 'is paused, with data in its buffer', hint: 'Call resume() on that stream on every path.' },
  failed: {
    phrase: 'has been destroyed by an error',
    hint: "Settle the wait on that stream's 'error' too. pipe() does not pass an error on, and pipeline() does.",
  },
  destroyed: {
    phrase: 'has been destroyed before its end',
    hint: "Settle the wait on that stream's 'close' too. pipe() does not pass that on, and pipeline() does.",
  },
  writing: { phrase: 'has been given data, and has not called back' },
  closed: {
    phrase: 'has already closed',
    hint: 'Begin to listen, or to iterate, as soon as it is made, with no await in between.',
  },
};

/** The most telling first. A client that cannot connect has a failed socket too, which says no more. */
export function causesOf(wait: WaitFact, mishaps: readonly MishapFact[]): Cause[] {
  const near = wait.on?.near;
  const recent = mishaps.filter((mishap) => mayMatter(mishap, wait));
  const causes = mishapsBehind(wait, recent).map(([mishap, isTied]): Cause => {
    const { note, related, hint } = mishapCause(mishap);
    const isEarlier = mishap.kind === 'worker' && mishap.since! < (wait.since ?? Infinity);
    const when = isEarlier ? 'earlier, ' : isTied ? '' : 'meanwhile, ';
    // No advice follows from what may only have happened at about the same time.
    return { note: when + note, related, hint: when ? undefined : hint };
  });
  const isRepeat = near?.error && causes.some(({ note }) => note.endsWith(failureText(near.error!)));
  const unique = uniqueBy(causes, ({ note }) => note).slice(0, MAX_MISHAPS);
  return near && !isRepeat ? [nearCause(near), ...unique] : unique;
}

export function nearCause({ state, name = 'an object', isStream, at, error }: NearFact): Cause {
  const library = at && packageNameOf(at.file);
  const subject = isStream ? `a stream (${name}${library ? `, in ${library}` : ''})` : `the ${name}`;
  const { phrase, hint } = NEAR[state];
  return { note: `${subject} ${phrase}${error ? `, ${failureText(error)}` : ''}`, hint };
}

function mayMatter(mishap: MishapFact, { since, on }: WaitFact): boolean {
  if (mishap.near) return on?.near?.state !== 'full';
  // A pool ends the workers that it no longer needs.
  if (mishap.kind === 'worker' && !isBroken(mishap)) return mishap.since! >= (since ?? Infinity);
  return (mishap.since ?? Infinity) >= (since ?? 0) - EARLIER_MS;
}

/** Those of the packages that it waits in, which are tied to it. With none, the others, unless it has work of its own. */
function mishapsBehind({ stack, on }: WaitFact, mishaps: MishapFact[]): [MishapFact, isTied: boolean][] {
  const packages = new Set(packagesOf([...stack, ...(on?.stack ?? []), ...(on?.holder?.at ? [on.holder.at] : [])]));
  const tied = mishaps.filter((mishap) => packagesOf(mishap.stack).some((name) => packages.has(name)));
  if (tied.length > 0) return tied.sort((a, b) => +isBroken(b) - +isBroken(a)).map((mishap) => [mishap, true]);
  const isAtWork = on?.handles?.some(({ isOver, kind }) => !isOver && (packages.size === 0 || kind !== 'timer'));
  const others = mishaps.filter((mishap) => {
    const { kind, near, handle } = mishap;
    if (kind === 'connection') return packages.size > 0;
    return isBroken(mishap) || near || handle?.kind === 'worker' || handle?.kind === 'child';
  });
  return isAtWork ? [] : others.map((mishap) => [mishap, false]);
}

function isBroken({ error, endedAt }: MishapFact): boolean {
  return Boolean(error ?? endedAt);
}

function mishapCause(mishap: MishapFact): Cause {
  const { kind, stack, error, count = 1, address, handle, endedAt = [] } = mishap;
  const whose = inPackages(stack) && `${inPackages(stack)},`;
  if (mishap.near) return nearCause({ ...mishap.near, at: mishap.near.at ?? stack[0] });
  if (handle) {
    return {
      note: `${handleLabel(handle)}${whose} is alive but unref'd, so the process did not wait for it`,
      hint: 'Keep the process alive until this wait ends: ref() what it waits for, or hold a timer meanwhile.',
    };
  }
  if (kind === 'connection') {
    const tries = count > 1 ? ` ${numeral(count)} times` : '';
    return {
      note: `a connection to ${address}${whose} has failed${tries} with ${failureText(error!)}`,
      hint: 'Check that address and the server behind it, and limit the retries or give this wait a deadline.',
    };
  }
  return {
    note: `a worker thread${whose} ${workerEnding(mishap)}`,
    related: { caption: error ? 'thrown at' : 'exit() at', stack: folded(endedAt) },
    hint: "A worker that has ended sends no answer. Keep it from ending there, or reject its tasks on its 'exit' event.",
  };
}

export function workerEnding({ error, exit, endedAt }: MishapFact): string {
  if (error) return `has exited on an uncaught ${failureText(error, true)}`;
  return `has exited${exit === undefined ? '' : ` with code ${exit}`}${endedAt ? ', through process.exit()' : ''}`;
}

function failureText({ name = 'error', code }: Failure, withClass = false): string {
  return code && withClass ? `${name} (${code})` : (code ?? name);
}

function packagesOf(stack: Stack): string[] {
  return stack.flatMap(({ file }) => packageNameOf(file) ?? []);
}
