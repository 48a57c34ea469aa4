import type { Refusal } from '../refusal.js';
import type { Page, Section, Visit } from '../visit.js';
import { type Html, html } from './html.js';

const SECTIONS: Record<Section, string> = {
  Overview: '/',
  Parked: '/parked',
  Jobs: '/jobs',
  Log: '/log',
};

export function layout({ href, canWrite }: Visit, page: Page, notice?: string): Html {
  const links = Object.entries(SECTIONS).map(
    ([name, path]) =>
      html`<a href="${href(path)}" aria-current="${name === page.section ? 'page' : 'false'}"
        >${name}</a
      >`,
  );
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <meta name="color-scheme" content="light dark" />
        <title>${page.title} · aftercommit</title>
        <link rel="icon" href="${href('/icon.svg')}" />
        <link rel="stylesheet" href="${href('/styles.css')}" />
      </head>
      <body>
        <a class="skip" href="#main">Go to the content</a>
        <header class="top">
          <span class="brand"><img src="${href('/icon.svg')}" alt="" /> aftercommit</span>
          <nav aria-label="Pages">${links}</nav>
          <span class="muted">${!canWrite && 'Read only · '}Times in UTC</span>
        </header>
        <main id="main" tabindex="-1">
          ${notice !== undefined && html`<p class="notice" role="status">${notice}</p>`}
          ${page.body}
        </main>
      </body>
    </html>`;
}

export function refusalPage({ href }: Visit, { title, message, back }: Refusal): Page {
  const body = html`<section class="card empty" role="alert">
    <h1>${title}</h1>
    <p>${message}</p>
    <a class="button" href="${back ?? href('/')}">${back ? 'Go back' : 'Go to the overview'}</a>
  </section>`;
  return { title, body };
}
