// Checks that imports point one way, and that only a store's folder knows its driver.
import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import ts from 'typescript';

/** A folder may import its own files and those of any earlier row. Other files are entry points. */
const LAYERS = [
  ['domain/'],
  ['infra/support/'],
  ['infra/stores/'],
  ['infra/transaction/', 'infra/events/', 'infra/mapping/'],
  ['infra/dispatch/', 'infra/delivery/'],
  ['infra/log/'],
  ['infra/inspection/'],
  ['infra/subscriptions/'],
  ['infra/unit-of-work/'],
  ['infra/telemetry/'],
];

/** Each store's folder, with the packages that only it may import. */
const STORES: Record<string, RegExp | undefined> = {
  'infra/stores/sqlite/': /^(better-sqlite3|drizzle-orm\/(sqlite-core|better-sqlite3))/,
  'infra/stores/postgres/': /^(pg$|drizzle-orm\/(pg-core|node-postgres))/,
  'infra/stores/mysql/': /^(mysql2|drizzle-orm\/mysql)/,
  'infra/stores/memory/': undefined,
};

function layerOf(file: string): { folder: string | undefined; rank: number } {
  const rank = LAYERS.findIndex((row) => row.some((folder) => file.startsWith(folder)));
  return {
    folder: LAYERS[rank]?.find((folder) => file.startsWith(folder)),
    rank: rank < 0 ? Infinity : rank,
  };
}

function fault(file: string, specifier: string): string | undefined {
  const from = layerOf(file);
  if (!specifier.startsWith('.')) {
    if (from.rank === 0) return 'the domain imports nothing';
    const owner = Object.keys(STORES).find((folder) => STORES[folder]?.test(specifier));
    return owner && !file.startsWith(owner) ? `only ${owner} may know this driver` : undefined;
  }
  const target = posix.join(posix.dirname(file), specifier);
  const to = layerOf(target);
  if (from.folder !== to.folder && to.rank >= from.rank) return 'it points up or sideways';
  const store = Object.keys(STORES).find((folder) => target.startsWith(folder));
  if (store && from.folder && !file.startsWith(store)) return 'it goes around the store port';
  const intoSql = target.startsWith('infra/stores/sql/');
  return intoSql && from.folder && from.folder !== to.folder ? 'only stores know SQL' : undefined;
}

const files = readdirSync('src', { recursive: true, encoding: 'utf8' })
  .filter((file) => file.endsWith('.ts'))
  .map((file) => file.replaceAll('\\', '/'));
for (const file of files) {
  for (const { fileName } of ts.preProcessFile(readFileSync(`src/${file}`, 'utf8')).importedFiles) {
    const reason = fault(file, fileName);
    if (!reason) continue;
    console.error(`src/${file} must not import ${fileName}: ${reason}.`);
    process.exitCode = 1;
  }
}
console.log(`Checked the imports of ${files.length} files.`);
