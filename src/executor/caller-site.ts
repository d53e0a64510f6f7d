import { type CallSite, captureSite } from '../core/call-site.js';
import { SiteBudget } from '../core/site-budget.js';
import { stamp } from './context.js';

/** Enough to get past our own frames to the caller. */
const SITE_DEPTH = 6;
const sites = new SiteBudget();

/** The user's line that is making a pin, a scope or the like, if the budget allows. */
export function callerSite(): CallSite | undefined {
  return sites.spend(stamp()) ? captureSite(SITE_DEPTH, callerSite) : undefined;
}
