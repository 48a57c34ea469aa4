import type { ACTIONS } from '../actions.js';
import type { Params } from '../mount.js';
import type { Visit } from '../visit.js';
import { type Content, html } from './html.js';

interface Button {
  readonly action: keyof typeof ACTIONS;
  readonly params: Params;
  readonly label: string;
  /** What it acts on, for those who hear a page's buttons out of their places. */
  readonly subject: string;
}

/** Nothing for a reader. */
export function button(
  visit: Visit,
  { action, params, label, subject }: Button,
  look = 'primary',
): Content {
  return (
    visit.canWrite &&
    html`<form method="post" action="${visit.href(action, { ...params, back: visit.here })}">
      <button class="${look}" aria-label="${label} ${subject}">${label}</button>
    </form>`
  );
}

/** For what cannot be undone. It asks first, and needs no script for that. */
export function guardedButton(visit: Visit, what: Button, consequence: string): Content {
  const { label, subject } = what;
  return (
    visit.canWrite &&
    html`<details class="confirm" name="confirm">
      <summary class="button" aria-label="${label} ${subject}">${label}…</summary>
      <div class="card">
        <p>${consequence}</p>
        ${button(visit, { ...what, label: `Yes, ${label.toLowerCase()}` }, 'danger')}
      </div>
    </details>`
  );
}
