import type { Diagnosis } from '../diagnose/index.js';
import type { Report } from '../report/report.js';

/** One examination, as the watched thread sees it. */
export interface Verdict {
  diagnosis: Diagnosis;
  /** Built when it is asked for. */
  report(): Report;
}
