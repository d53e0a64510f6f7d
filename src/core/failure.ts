/** What a report may say of an error: its class, its code and its lines, and never its message. */
import { keepingRegExpStatics } from './regexp-statics.js';
import { type Stack, toPath } from './stack.js';

export interface Failure {
  name?: string;
  code?: string;
}

const FRAME = /^ {4}at (?:async )?(?:(.+?) \()?((?:file:|\/|[A-Z]:\\).*?):(\d+):(\d+)\)?$/;

/** A code such as `ECONNREFUSED` is the programmer's word. Any other might be data. */
export function failureOf(name: unknown, code: unknown): Failure {
  const only = (word: unknown, form: RegExp): string | undefined =>
    typeof word === 'string' && keepingRegExpStatics(() => form.test(word)) ? word : undefined;
  return { name: only(name, /^[A-Z][A-Za-z]{0,40}$/), code: only(code, /^[A-Z][A-Z_\d]{2,40}$/) };
}

/** The program's frames in the text of an error's `stack`. A message may have lines that look like frames. */
export function framesOfError(stack: unknown, message: unknown): Stack {
  const lines = typeof stack === 'string' ? stack.replace(String(message ?? ''), '').split('\n') : [];
  return keepingRegExpStatics(() =>
    lines.flatMap((text) => {
      const [, name, file, line, column] = FRAME.exec(text) ?? [];
      return file ? { file: toPath(file), line: Number(line), column: Number(column), function: name } : [];
    }),
  );
}
