import type { Bucket } from '../../infra/inspection/activity.js';
import { count, timeOf } from '../../infra/inspection/text.js';
import type { Visit } from '../visit.js';
import { type Html, html } from './html.js';
import { figure } from './parts.js';

const [MINUTE, HOUR] = [60_000, 3_600_000];
const LABELS = 4;

export const SPANS = {
  hour: { width: MINUTE, length: 60, label: '1 hour', bar: 'minute' },
  day: { width: 30 * MINUTE, length: 48, label: '24 hours', bar: 'half hour' },
  week: { width: 3 * HOUR, length: 56, label: '7 days', bar: '3 hours' },
};

export type Span = keyof typeof SPANS;

/** Sizes are SVG attributes, because the content security policy allows no inline style. */
export function chart({ href }: Visit, span: Span, buckets: readonly Bucket[]): Html {
  const counts = buckets.map((bucket) => bucket.count);
  const peak = Math.max(...counts);
  const total = counts.reduce((sum, each) => sum + each);
  const summary = `${count(total, 'event')} in the last ${SPANS[span].label.replace('1 h', 'h')}`;
  const clock = (start: number) =>
    timeOf({ recordedAt: start })
      .slice(span === 'week' ? 5 : 11, 16)
      .replace('T', ' ');
  const percent = (fraction: number) => `${(100 * fraction).toFixed(2)}%`;

  const bars = buckets.map(({ start, count: amount, last }, index) => {
    const height = Math.max(0.015, amount / peak);
    return (
      amount > 0 &&
      html`<a href="${href('/log', { through: last })}" tabindex="-1">
        <title>${clock(start)}: ${count(amount, 'event')}</title>
        <rect
          x="${percent((index + 0.12) / buckets.length)}"
          y="${percent(1 - height)}"
          width="${percent(0.76 / buckets.length)}"
          height="${percent(height)}"
          rx="2"
        />
      </a>`
    );
  });
  const choices = Object.entries(SPANS).map(
    ([each, { label }]) =>
      html`<a href="${href('/', { span: each })}" aria-current="${String(each === span)}"
        >${label}</a
      >`,
  );
  const labelled = buckets.filter((_, index) => index % (buckets.length / LABELS) === 0);
  return html`<section class="card chart">
    <header>
      <div>
        <h2>${summary}</h2>
        <small>At most ${figure(peak)} per ${SPANS[span].bar}</small>
      </div>
      <nav class="choices" aria-label="Span of the chart">${choices}</nav>
    </header>
    <svg role="img" aria-label="A bar chart of ${summary}">${bars}</svg>
    <div class="axis">${labelled.map(({ start }) => html`<span>${clock(start)}</span>`)}</div>
  </section>`;
}
