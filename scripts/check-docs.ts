// Compiles the manual's TypeScript, runs its complete programs, and checks its links.
// The other blocks of a page are compiled together, as one module.
import { execFileSync } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { type Snippet, snippetsOf } from './snippets.js';

const named = process.argv.slice(2);
const manual = readdirSync('docs')
  .filter((name) => name.endsWith('.md'))
  .map((name) => `docs/${name}`);
const pages = named.length > 0 ? named : ['README.md', ...manual];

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

function brokenLinks(page: string): string[] {
  const targets = [...readFileSync(page, 'utf8').matchAll(/\]\((?!https?:)([^)#]+)/g)].map(
    (match) => match[1] ?? '',
  );
  return targets
    .filter((target) => !existsSync(join(dirname(page), target)))
    .map((target) => `${page}: ${target}`);
}

try {
  for (const page of pages) {
    const snippets = snippetsOf(page);
    write(
      `${basename(page)}.ts`,
      snippets.filter(({ complete }) => !complete),
    );
    for (const snippet of snippets.filter(({ complete }) => complete)) {
      programs.push(write(`${basename(page)}.${snippet.line}.ts`, [snippet]));
    }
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
  const broken = pages.flatMap(brokenLinks);
  if (broken.length > 0) console.error(`Links to missing files:\n${broken.join('\n')}`);
  // A single page may be checked before the pages that it links to exist.
  if (broken.length > 0 && named.length === 0) process.exitCode = 1;
  console.log(`Compiled ${pages.length} pages and ran ${programs.length} programs.`);
} finally {
  rmSync(folder, { recursive: true });
}
