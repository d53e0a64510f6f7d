import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import Ajv from 'ajv';

const text = readFileSync(createRequire(import.meta.url).resolve('futurelock/report.schema.json'), 'utf8');

export const schema = JSON.parse(text);
export const satisfiesSchema = new Ajv().compile(schema);

/** The schema lets newer fields and values through. What this version writes must be spelled out in it. */
const closed = new Ajv({ allErrors: true }).compile(
  JSON.parse(text, (_key, part) => {
    if (part.properties) return { ...part, additionalProperties: false };
    return part.examples ? { ...part, enum: part.examples } : part;
  }),
);

export function departuresFromSchema(report) {
  return closed(report) ? [] : closed.errors;
}
