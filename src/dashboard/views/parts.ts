import { timeOf } from '../../infra/inspection/text.js';
import type { Params } from '../mount.js';
import type { Visit } from '../visit.js';
import { type Content, type Html, html, verbatim } from './html.js';

export type Tone = 'good' | 'warn' | 'bad' | 'info' | 'plain';

export interface Column<Row> {
  readonly heading: string;
  /** `lead` is a row's title on a narrow screen, and `wide` gets a line of its own there. */
  readonly kind?: 'lead' | 'number' | 'wide';
  cell(row: Row): Content;
}

export function figure(amount: number): string {
  return amount.toLocaleString('en-US');
}

/** A name or an id. Isolated, so that right-to-left text leaves its neighbours in order. */
export function name(text: string): Html {
  return html`<bdi>${text}</bdi>`;
}

export function time(recordedAt: number): Html {
  const exact = timeOf({ recordedAt });
  const short = exact.replace('T', ' ').replace(/\.\d+Z$/, '');
  return html`<time datetime="${exact}" title="${exact}">${short}</time>`;
}

export function badge(tone: Tone, text: string): Html {
  return html`<span class="badge ${tone}">${text}</span>`;
}

export function empty(title: string, more?: Content): Html {
  return html`<div class="card empty">
    <strong>${title}</strong>${more !== undefined && html`<p>${more}</p>`}
  </div>`;
}

export function table<Row>(columns: readonly Column<Row>[], rows: readonly Row[]): Html {
  const headings = columns.map(
    ({ heading, kind }) => html`<th scope="col" class="${kind}">${heading}</th>`,
  );
  return html`<div class="card">
    <table>
      <thead>
        <tr>
          ${headings}
        </tr>
      </thead>
      <tbody>
        ${tableRows(columns, rows)}
      </tbody>
    </table>
  </div>`;
}

export function tableRows<Row>(columns: readonly Column<Row>[], rows: readonly Row[]): Html[] {
  const cell = (column: Column<Row>, row: Row) =>
    html`<td class="${column.kind}" data-label="${column.heading}">${column.cell(row)}</td>`;
  return rows.map(
    (row) =>
      html`<tr>
        ${columns.map((column) => cell(column, row))}
      </tr>`,
  );
}

export function field(label: string, param: string, value: string | undefined): Html {
  return html`<label
    >${label}
    <input
      name="${param}"
      value="${verbatim(value ?? '')}"
      autocapitalize="off"
      spellcheck="false"
    />
  </label>`;
}

/** A form that asks for the same page again. `kept` goes along unseen. */
export function filters({ href }: Visit, path: string, fields: Content, kept: Params = {}): Html {
  const hidden = Object.entries(kept).map(
    ([param, value]) =>
      value !== undefined &&
      html`<input type="hidden" name="${param}" value="${verbatim(String(value))}" />`,
  );
  return html`<form class="filters" action="${href(path)}" role="search">
    ${fields}${hidden}
    <div class="actions">
      <button>Filter</button><a class="button quiet" href="${href(path)}">Clear</a>
    </div>
  </form>`;
}

export function pager(links: readonly (readonly [label: string, href: string] | false)[]): Content {
  const shown = links.filter((link) => link !== false);
  return (
    shown.length > 0 &&
    html`<nav class="pager" aria-label="More">
      ${shown.map(([label, href]) => html`<a class="button" href="${href}">${label}</a>`)}
    </nav>`
  );
}
