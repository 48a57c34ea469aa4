import { readFileSync, writeFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import type { Result, Score } from './races.js';

export function figure(value: number | undefined): string {
  return (value ?? NaN).toLocaleString('en-US', { maximumSignificantDigits: 3 });
}

export function table(header: readonly string[], rows: readonly (readonly string[])[]): string {
  return [header, header.map(() => '---'), ...rows]
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n');
}

function raceRow({ race, ratio, ours, theirs }: Result): string[] {
  const cell = ({ rate, p50, p99 }: Score): string =>
    `${figure(rate)} (${figure(p50)}, ${figure(p99)})`;
  // The page's heading says so already.
  const work = race.work.replace(/^Own tables: /, '');
  return [work, race.against, `**${ratio.toFixed(2)}x**`, cell(ours), cell(theirs)];
}

export function raceTable(results: readonly Result[]): string {
  return table(['Work', 'Against', 'Ratio', 'Ours', 'Theirs'], results.map(raceRow));
}

/** Targets are for whoever works on the library, so they go to the console and not to the pages. */
export function printTarget(what: string, ratio: number, target: number | undefined): void {
  if (target === undefined) return;
  console.log(`${what}: the target of ${target}x is ${ratio < target ? 'missed' : 'met'}.`);
}

export function printRace(result: Result): void {
  console.log(raceRow(result).join(' | '));
  printTarget(result.race.work, result.ratio, result.race.target);
}

/** Bars grow from 1x on a logarithmic scale, so that half as fast looks like twice as fast. */
export function chart(results: readonly Result[]): string {
  const height = 50 + results.length * 26;
  const x = (ratio: number): number => Math.round(590 + Math.log2(ratio) * 56);
  const grid = [0.25, 0.5, 1, 2, 4, 8, 16, 32].map(
    (ratio) =>
      `<path d="M${x(ratio)} 34V${height - 8}" stroke="${ratio === 1 ? '#555' : '#e2e2e2'}"/>` +
      `<text x="${x(ratio)}" y="26" text-anchor="middle" fill="#555">${ratio}x</text>`,
  );
  const bars = results.map(({ race, ratio }, index) => {
    const y = 40 + index * 26;
    const [left, right] = [Math.min(x(1), x(ratio)), Math.max(x(1), x(ratio))];
    return [
      `<text x="460" y="${y + 13}" text-anchor="end">${race.work} <tspan fill="#666">against ${race.against}</tspan></text>`,
      `<rect x="${left}" y="${y}" width="${Math.max(1, right - left)}" height="17" fill="#2b7bba"/>`,
      `<text x="${right + 7}" y="${y + 13}" font-weight="bold">${ratio.toFixed(2)}x</text>`,
    ].join('');
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 980 ${height}" font-family="sans-serif" font-size="12">`,
    `<rect width="980" height="${height}" fill="#fff"/>`,
    '<text x="460" y="26" text-anchor="end" font-weight="bold">Speed ratio; above 1x, aftercommit is faster</text>',
    ...grid,
    ...bars,
    '</svg>\n',
  ].join('\n');
}

/** Replaces what stands between a page's two `<!-- name -->` marks. */
export async function fillIn(page: string, name: string, content: string): Promise<void> {
  const mark = `<!-- ${name} -->`;
  const [before, , after] = readFileSync(page, 'utf8').split(mark);
  if (after === undefined) throw new Error(`${page} needs ${mark} twice.`);
  const text = [before, `\n\n${content}\n\n`, after].join(mark);
  writeFileSync(page, await format(text, { ...(await resolveConfig(page)), filepath: page }));
}
