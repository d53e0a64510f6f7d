const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;', "'": '&#39;' };

export interface Markup {
  readonly source: string;
}

type Content = Markup | string | number | false | undefined | Content[];

/** Escapes everything that is interpolated, except other markup, so that forgetting to escape is not possible. */
export function markup(literals: TemplateStringsArray, ...contents: Content[]): Markup {
  return { source: literals.map((literal, index) => literal + sourceOf(contents[index])).join('') };
}

function sourceOf(content: Content): string {
  if (content === undefined || content === false) return '';
  if (Array.isArray(content)) return content.map(sourceOf).join('');
  if (typeof content === 'object') return content.source;
  return String(content).replace(/[&<>"']/g, (character) => ENTITIES[character] ?? character);
}
