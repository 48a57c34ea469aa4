// Compiles the manual's TypeScript, runs its complete programs, and checks its links.
// The other blocks of a page are compiled together, as one module.
// test/package/guide.test.ts runs the guide's commands.
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { brokenLinks } from './links.js';
import { type Snippet, snippetsOf } from './snippets.js';

const GUIDE = 'docs/guide.md';
/** What any page may use of the guide's application without importing it. */
const SHOP = `
  const uow: typeof import('./app.js').uow;
  const orders: typeof import('./app.js').orders;
  const place: typeof import('./app.js').place;
  const pay: typeof import('./app.js').pay;
  const Order: typeof import('./order.js').Order;
  type Order = import('./order.js').Order;
  const orderTable: typeof import('./tables.js').orderTable;
  const lineTable: typeof import('./tables.js').lineTable;
  const spending: typeof import('./tables.js').spending;`;

const named = process.argv.slice(2);
const manual = readdirSync('docs')
  .filter((name) => name.endsWith('.md'))
  .map((name) => `docs/${name}`);
const pages = named.length > 0 ? named : ['README.md', 'examples/README.md', ...manual];

mkdirSync('temp', { recursive: true });
const folder = resolve(mkdtempSync('temp/docs-'));
const programs: string[] = [];

/** Keeps each block on its page's line, so that the compiler's positions point into the page. */
function write(name: string, snippets: readonly Snippet[]): string {
  let code = '';
  for (const snippet of snippets)
    code += '\n'.repeat(snippet.line - code.split('\n').length) + snippet.code;
  writeFileSync(join(folder, name), `${code}export {};\n`);
  return join(folder, name);
}

try {
  writeFileSync(join(folder, 'globals.ts'), `declare global {${SHOP}\n}\nexport {};\n`);
  for (const snippet of snippetsOf(GUIDE)) if (snippet.file) write(snippet.file, [snippet]);
  for (const page of pages) {
    const name = page.replaceAll('/', '-');
    const snippets = snippetsOf(page).filter(({ file }) => !file || page !== GUIDE);
    const fragments: Snippet[] = [];
    const whole: Snippet[][] = [];
    for (const snippet of snippets) {
      if (snippet.kind === 'program') whole.push([]);
      const program = snippet.kind === 'fragment' ? fragments : whole.at(-1);
      if (!program) throw new Error(`${page}:${snippet.line} has no \`ts run\` block to continue.`);
      program.push(snippet);
    }
    write(`${name}.ts`, fragments);
    programs.push(...whole.map((parts, index) => write(`${name}.${index}.ts`, parts)));
  }
  const tsconfig = join(folder, 'tsconfig.json');
  const include = ['*.ts', '../../src'];
  writeFileSync(tsconfig, JSON.stringify({ extends: '../../tsconfig.json', include }));
  execFileSync('npx', ['tsc', '-p', tsconfig], { stdio: 'inherit' });

  for (const program of programs) {
    execFileSync(process.execPath, ['--import', 'tsx', program], {
      cwd: mkdtempSync(join(folder, 'run-')),
      env: { ...process.env, TSX_TSCONFIG_PATH: tsconfig },
      stdio: ['ignore', 'ignore', 'inherit'],
      timeout: 60_000,
    });
  }
  const broken = pages.flatMap((page) => brokenLinks(page).map((link) => `${page}: ${link}`));
  if (broken.length > 0) console.error(`Links to missing files or headings:\n${broken.join('\n')}`);
  // A single page may be checked before the pages that it links to exist.
  if (broken.length > 0 && named.length === 0) process.exitCode = 1;
  console.log(`Compiled ${pages.length} pages and ran ${programs.length} programs.`);
} finally {
  rmSync(folder, { recursive: true });
}
