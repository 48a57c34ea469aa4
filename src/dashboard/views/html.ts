import { html as escaped } from 'hono/html';
import type { HtmlEscapedString } from 'hono/utils/html';
import { printable } from '../../infra/inspection/text.js';

export type Html = HtmlEscapedString;

/** False and undefined show nothing. */
export type Content = Html | string | number | false | undefined | readonly Content[];

/** Every string stays text: markup is escaped, and control and bidi characters are spelt out. */
export function html(strings: TemplateStringsArray, ...values: Content[]): Html {
  return escaped(strings, ...values.map(visible)) as Html;
}

/** For the value of a form's field, which must come back as it was. */
export function verbatim(text: string): Html {
  return escaped`${text}` as Html;
}

/** For a `pre`: it keeps its line breaks and tabs. */
export function lines(text: string): Html {
  return verbatim(text.replaceAll('\r\n', '\n').replace(/[^\n\t]+/g, printable));
}

function visible(value: Content): unknown {
  if (Array.isArray(value)) return value.map(visible);
  return typeof value === 'string' ? printable(value) : value;
}
