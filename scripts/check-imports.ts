// Checks that imports point one way, that no files import each other in a circle, and that only a store's folder knows its driver.
import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import ts from 'typescript';
import { circlesIn } from './import-circles.js';

/** A folder may import its own files and those of any earlier row. Other files are entry points. */
const LAYERS = [
  ['domain/'],
  ['infra/support/'],
  ['infra/stores/'],
  ['infra/transaction/errors'],
  ['infra/transaction/origin', 'infra/events/', 'infra/mapping/'],
  ['infra/transaction/callbacks/', 'infra/transaction/database/'],
  ['infra/transaction/state/'],
  ['infra/transaction/current/'],
  ['infra/transaction/run/'],
  ['infra/dispatch/', 'infra/delivery/'],
  ['infra/log/'],
  ['infra/inspection/', 'infra/retention/'],
  ['infra/subscriptions/'],
  ['infra/unit-of-work/'],
  ['infra/jobs/', 'infra/telemetry/'],
  ['dashboard/'],
];

/** Each store's folder, with the packages that only it may import. */
const STORES: Record<string, RegExp | undefined> = {
  'infra/stores/sqlite/': /^(better-sqlite3|drizzle-orm\/(sqlite-core|d1))/,
  'infra/stores/postgres/': /^drizzle-orm\/pg-core/,
  'infra/stores/postgres/pg/': /^(pg$|drizzle-orm\/node-postgres)/,
  'infra/stores/postgres/postgres-js/': /^(postgres$|drizzle-orm\/postgres-js)/,
  'infra/stores/mysql/': /^(mysql2|drizzle-orm\/mysql)/,
  'infra/stores/memory/': undefined,
};

/** The only circles: pairs of classes, each of which is part of the other. */
const OWN_EACH_OTHER = [
  'infra/transaction/state/scope.ts,infra/transaction/state/transaction.ts',
  'infra/unit-of-work/tracking/entry.ts,infra/unit-of-work/tracking/tracker.ts',
];

function refuse(message: string): void {
  console.error(message);
  process.exitCode = 1;
}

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
    if (/^@?hono\b/.test(specifier) && !/^(dashboard\/|cli\/commands\/ui)/.test(file))
      return 'only the dashboard may load its router';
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
const graph = new Map<string, string[]>();
for (const file of files) {
  const specifiers = ts
    .preProcessFile(readFileSync(`src/${file}`, 'utf8'))
    .importedFiles.map(({ fileName }) => fileName);
  const own = specifiers.filter((specifier) => specifier.startsWith('.'));
  graph.set(
    file,
    own.map((specifier) => posix.join(posix.dirname(file), specifier).replace(/\.js$/, '.ts')),
  );
  for (const specifier of specifiers) {
    const reason = fault(file, specifier);
    if (reason) refuse(`src/${file} must not import ${specifier}: ${reason}.`);
  }
}
for (const circle of circlesIn(graph)) {
  if (!OWN_EACH_OTHER.includes(circle.join()))
    refuse(`These import each other in a circle: ${circle.join(', ')}.`);
}
console.log(`Checked the imports of ${files.length} files.`);
