/** Puts into words what lies behind a wait: the state of a stream or an emitter, and what has gone wrong meanwhile. */
import type { Failure } from '../../core/failure.js';
import { numeral } from '../../core/numeral.js';
import { packageNameOf, type Stack } from '../../core/stack.js';
import type { MishapFact, NearFact, WaitFact } from '../../snapshot/pending/facts.js';
import { folded } from '../lines.js';
import type { Related } from '../pending-entry.js';
import { handleLabel, inPackages } from './handles.js';

export interface Cause {
  note: string;
  hint?: string;
  related?: Related;
}

const MAX_MISHAPS = 2;
/** A client that retries may have last failed a while before the wait began. */
const BACK_OFF_MS = 30_000;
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
  const behind = mishapsBehind(wait, mishaps);
  const near = wait.on?.near;
  const isRepeat = near?.error && mishaps.some(({ error }) => error?.code === near.error!.code) && behind.length > 0;
  return near && !isRepeat ? [nearCause(near), ...behind] : behind;
}

export function nearCause({ state, name = 'an object', isStream, at, error }: NearFact): Cause {
  const library = at && packageNameOf(at.file);
  const subject = isStream ? `a stream (${name}${library ? `, in ${library}` : ''})` : `the ${name}`;
  const { phrase, hint } = NEAR[state];
  return { note: `${subject} ${phrase}${error ? `, ${failureText(error)}` : ''}`, hint };
}

/** Those of the packages that it waits in. With none, what broke while it waited, since nothing else explains it. */
function mishapsBehind({ stack, on, since }: WaitFact, mishaps: readonly MishapFact[]): Cause[] {
  const frames = [...stack, ...(on?.stack ?? []), ...(on?.holder?.at ? [on.holder.at] : [])];
  const packages = new Set(packagesOf(frames));
  const isInTime = ({ kind, since: at = Infinity }: MishapFact): boolean =>
    at >= (since ?? 0) - (kind === 'connection' ? BACK_OFF_MS : 0);
  const own = mishaps.filter((mishap) => packagesOf(mishap.stack).some((name) => packages.has(name)));
  const others = mishaps.filter(
    ({ kind, error, endedAt, handle }) =>
      (kind === 'connection' ? packages.size > 0 : error || endedAt) ||
      ['worker', 'child'].includes(handle?.kind ?? ''),
  );
  // A pool ends the workers that it no longer needs, so one that ended of itself says more.
  const isBroken = ({ error, endedAt }: MishapFact): number => Number(Boolean(error ?? endedAt));
  const telling = own
    .filter((mishap) => isInTime(mishap) || isBroken(mishap))
    .sort((a, b) => isBroken(b) - isBroken(a));
  const causes = telling.length > 0 ? telling.map(mishapCause) : others.filter(isInTime).map(meanwhile);
  return [...new Map(causes.map((cause) => [cause.note, cause])).values()].slice(0, MAX_MISHAPS);
}

/** Nothing ties it to the wait but the time, so no advice follows from it. */
function meanwhile(mishap: MishapFact): Cause {
  const { note, related } = mishapCause(mishap);
  return { note: `meanwhile, ${note}`, related };
}

function mishapCause(mishap: MishapFact): Cause {
  const { kind, stack, error, count = 1, address, handle, endedAt = [] } = mishap;
  const whose = inPackages(stack) && `${inPackages(stack)},`;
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
