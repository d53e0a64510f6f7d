import { type CallSite, framesOf } from '../../core/call-site.js';
import type { Activity, Claim } from './recorder.js';
import type { PromiseRecord } from './recorder.js';
import type { Resource } from './recorder.js';
import { tracker } from './recorder.js';
import type { End } from './end.js';
import { describeJam } from './jam.js';
import { notesOf } from './notes.js';

/** A buffer that others wait behind, as a resource whose one permit is held by the data in it. */
export class JammedBuffer {
  readonly resource: Resource;
  readonly #jam: End;
  readonly #hold: Claim;
  /** What its maker was waiting for when the jam was found. A maker that has since moved on was not about to read. */
  readonly #makerStep: PromiseRecord | undefined;
  #activity: Activity | undefined;

  constructor(jam: End, fallbackSite: CallSite) {
    const { site, name, child, maker } = notesOf(jam.stream!);
    this.#jam = jam;
    this.#makerStep = maker?.waitsOn;
    this.resource = tracker.resourceOf(jam, {
      kind: child ? 'pipe' : 'stream',
      name,
      library: child ? 'node:child_process' : 'node:stream',
      capacity: 1,
    });
    this.#hold = this.resource.ask({
      form: 'library',
      site: framesOf(site).length > 0 ? site : fallbackSite,
      holdCanEnd: child?.canEnd,
    });
    this.#hold.granted();
    this.#hold.activity = () => this.#activity;
  }

  /** False once nobody waits behind it. */
  refresh(): boolean {
    if (this.resource.waiting.size === 0) {
      this.#hold.ended();
      return false;
    }
    const stream = this.#jam.open;
    if (!stream) return true;
    const { child, maker } = notesOf(stream);
    const { buffer, progress } = describeJam(this.#jam, child ? 'unread-pipe' : 'unread-stream');
    if (this.#makerStep && maker!.waitsOn === this.#makerStep) buffer.maker = maker;
    this.#activity = { buffer, progress };
    return true;
  }
}
