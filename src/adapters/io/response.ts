/** What HTTP clients share: a connection is held until the response's body has been read. */
import type { Activity } from '../../record/claim.js';
import type { End } from './flow/end.js';
import { describeJam, jamAhead } from './flow/jam.js';

export const AWAITING_RESPONSE: Activity = { busy: 'The server may yet respond.' };

/** `received` is any count of what has arrived. */
export function bodyActivity(body: End | undefined, received: number): Activity {
  const jam = body && jamAhead(body, true);
  if (!jam) return { busy: 'The response is still arriving, or is being read slowly.', progress: received };
  const { buffer, progress } = describeJam(jam, 'unread-body');
  return { buffer, progress: received + progress };
}
