/** What HTTP clients share: a connection is held until the response's body has been read. */
import type { CallSite } from '../../core/call-site.js';
import { tracing } from '../../core/tracing.js';
import { arePromisesWatched } from '../../record/index.js';
import { isNodeStream, notesOf } from '../../record/streams/index.js';
import { watchNodeReaders } from './node-streams.js';
import { watchWebReaders } from './web-streams.js';

export const AWAITING_RESPONSE = 'The server may yet respond.';
export const RECEIVING_BODY = 'The response is still arriving, or is being read slowly.';

/** From now on, who reads `body` is recorded. That takes the promise hook. A look finds where one of Node's is piped. */
export function followBody(body: object, site: CallSite | undefined): void {
  if (tracing.light || (!arePromisesWatched() && isNodeStream(body))) return;
  const notes = notesOf(body);
  notes.name = 'response';
  notes.site = site;
  notes.isFollowed = true;
  if (notes.kind === 'web') watchWebReaders();
  else watchNodeReaders();
}
