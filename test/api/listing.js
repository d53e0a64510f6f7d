import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';

const ROOT = join(import.meta.dirname, '../..');
const ENTRIES = {
  futurelock: 'index',
  'futurelock/testing': 'testing/index',
  'futurelock/vitest': 'testing/vitest',
  'futurelock/eslint': 'eslint/index',
  'futurelock/bundler': 'bundler/index',
};

/** The exports of each entry point, and the declarations that they need, without comments and private members. */
export function listExports() {
  const fileOf = (entry) => join(ROOT, 'dist', `${entry}.d.ts`);
  const options = { module: ts.ModuleKind.NodeNext, noLib: true, types: [] };
  const program = ts.createProgram(Object.values(ENTRIES).map(fileOf), options);
  const checker = program.getTypeChecker();
  const printer = ts.createPrinter({ removeComments: true });
  const resolve = (symbol) => (symbol?.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
  const isOurs = (node) => !node.getSourceFile().fileName.includes('node_modules');
  const print = (node) =>
    printer
      .printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())
      .replace(/^(export )?(declare )?/, '')
      .replace(/^ *(private |#private).*\n/gm, '');

  const needed = new Set();
  const need = (symbol) => {
    const declarations = resolve(symbol)?.declarations ?? [];
    for (const node of declarations) if (isOurs(node) && isTopLevel(node)) needed.add(node);
  };
  const visit = (node) =>
    void (ts.isIdentifier(node) ? need(checker.getSymbolAtLocation(node)) : node.forEachChild(visit));
  const entries = Object.entries(ENTRIES).map(([name, entry]) => {
    const source = program.getSourceFile(fileOf(entry));
    const symbols = checker.getExportsOfModule(checker.getSymbolAtLocation(source));
    symbols.forEach(need);
    for (const augmentation of source.statements.filter(ts.isModuleDeclaration)) needed.add(augmentation);
    const namesOf = (some) => some.map((symbol) => symbol.name).sort();
    const values = symbols.filter((symbol) => resolve(symbol).flags & ts.SymbolFlags.Value);
    return { name, values: namesOf(values), types: namesOf(symbols.filter((symbol) => !values.includes(symbol))) };
  });
  for (const node of needed) visit(node);
  return { entries, declarations: [...new Set([...needed].map(print))].sort() };
}

function isTopLevel(node) {
  return ts.isSourceFile(ts.isVariableDeclaration(node) ? node.parent.parent.parent : node.parent);
}

/** Every match of `pattern` in a folder of the source. */
export function listConstants(pattern, folder = 'src') {
  const files = readdirSync(join(ROOT, folder), { recursive: true }).filter((file) => /\.c?ts$/.test(file));
  const found = files.flatMap((file) => readFileSync(join(ROOT, folder, file), 'utf8').match(pattern) ?? []);
  return [...new Set(found)].sort();
}
