import type { Report } from '../report.js';
import { renderDot, renderMermaid } from './diagrams.js';
import { unicodeEscape, UNPRINTABLE, type RenderOptions } from './phrases.js';
import { renderText } from './text.js';

export const FORMATS = ['text', 'json', 'dot', 'mermaid', 'html'] as const;
export type Format = (typeof FORMATS)[number];

const RENDERERS: Record<Format, (report: Report, options: RenderOptions) => string | Promise<string>> = {
  text: renderText,
  json: renderJson,
  dot: renderDot,
  mermaid: renderMermaid,
  // Only this format pays for loading the layout library.
  html: async (report, options) => (await import('./html/page.js')).renderHtml(report, options),
};

/** The report as a whole file, final newline included. */
export async function render(report: Report, format: Format, options: RenderOptions = {}): Promise<string> {
  return `${await RENDERERS[format](report, options)}\n`;
}

/** `JSON.stringify` leaves in some characters that terminals act on. */
function renderJson(report: Report): string {
  return JSON.stringify(report, null, 2).replace(UNPRINTABLE, (character) =>
    character === '\n' ? character : unicodeEscape(character),
  );
}
