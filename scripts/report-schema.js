// The JSON Schema of a report, made from the `Report` interface and its comments. `npm run schema` saves it.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createGenerator } from 'ts-json-schema-generator';

const ROOT = join(import.meta.dirname, '..');
/** TypeScript has no type for these. */
const WHOLE_NUMBERS = ['line', 'column', 'count', 'pid', 'threadId', 'id', 'from', 'to'];

export function reportSchema() {
  const path = join(ROOT, 'src/report/report.ts');
  const options = { path, type: 'Report', topRef: false, additionalProperties: true, skipTypeCheck: true };
  const { $schema, ...generated } = createGenerator(options).createSchema('Report');
  return {
    $schema,
    title: 'futurelock report, version 1',
    description:
      "Version 1 may gain fields, and values for `kind`, `confidence` and `type`, so this schema lets unknown ones through. `examples` lists today's values.",
    ...JSON.parse(JSON.stringify(generated), adjust),
  };
}

function adjust(name, part) {
  if (name === '$ref') return part.replace(/\w+$/, definitionName);
  if (name === 'definitions') return Object.fromEntries(Object.entries(part).map(([k, v]) => [definitionName(k), v]));
  if (part.type === 'number' && WHOLE_NUMBERS.includes(name)) {
    return { ...part, type: 'integer', minimum: 0, maximum: Number.MAX_SAFE_INTEGER };
  }
  if (!part.enum) return part;
  const { enum: examples, ...rest } = part;
  return { ...rest, examples };
}

/** Other schemas may refer to these: `ReportNode` is `node`. */
function definitionName(type) {
  return type.replace(/^(Report|Finding)(?=.)/, '').replace(/^./, (first) => first.toLowerCase());
}

if (process.argv[1] === import.meta.filename) {
  writeFileSync(join(ROOT, 'docs/report.schema.json'), `${JSON.stringify(reportSchema(), null, 2)}\n`);
}
