import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';

const ROOT = join(import.meta.dirname, '../..');
const ENTRIES = {
  futurelock: 'index',
  'futurelock/testing': 'testing/index',
  'futurelock/vitest': 'testing/vitest',
  'futurelock/eslint': 'eslint/index',
};

/** Every export of every entry point as it is declared, without comments and private members. */
export function listExports() {
  const fileOf = (entry) => join(ROOT, 'dist', `${entry}.d.ts`);
  const program = ts.createProgram(Object.values(ENTRIES).map(fileOf), { module: 'NodeNext', noLib: true, types: [] });
  const checker = program.getTypeChecker();
  const printer = ts.createPrinter({ removeComments: true });
  const declare = (exported) => {
    const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
    return symbol.declarations.map((node) =>
      printer
        .printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())
        .replace(/^(export )?(declare )?/, '')
        .replace(/^ *(private |#private).*\n/gm, ''),
    );
  };
  return Object.entries(ENTRIES).map(([name, entry]) => {
    const module = checker.getSymbolAtLocation(program.getSourceFile(fileOf(entry)));
    const exports = checker.getExportsOfModule(module).toSorted((a, b) => (a.name < b.name ? -1 : 1));
    return { name, names: exports.map((symbol) => symbol.name), declarations: exports.flatMap(declare) };
  });
}

/** Every error code and variable in the source. */
export function listConstants(pattern) {
  const files = readdirSync(join(ROOT, 'src'), { recursive: true }).filter((file) => /\.c?ts$/.test(file));
  const found = files.flatMap((file) => readFileSync(join(ROOT, 'src', file), 'utf8').match(pattern) ?? []);
  return [...new Set(found)].sort();
}
