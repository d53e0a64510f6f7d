import { isAtLeast } from '../../../dist/core/version.js';

/** The installed copies that run on this Node. */
export const UNDICI = ['undici-6', 'undici', ...(isAtLeast(process.versions.node, '22.19.0') ? ['undici-8'] : [])];
