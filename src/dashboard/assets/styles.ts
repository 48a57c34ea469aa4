export const STYLES = `
:root {
  --page: #f5f6f9; --card: #fff; --sunk: #f0f2f6; --line: #dfe3ea; --edge: #b9c0cd;
  --text: #191d27; --muted: #5c6577; --accent: #414dc9; --on-accent: #fff; --bar: #6d78e3;
  --good: #146c3c; --warn: #875200; --bad: #b9212d;
  --mono: ui-monospace, SFMono-Regular, Menlo, Consolas, 'Liberation Mono', monospace;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0f1218; --card: #181c25; --sunk: #212633; --line: #2a303e; --edge: #485063;
    --text: #e7eaf1; --muted: #9aa3b6; --accent: #9ba5ff; --on-accent: #10131a; --bar: #717ce8;
    --good: #5fd394; --warn: #f0b852; --bad: #ff8c92;
  }
}
.good { --tone: var(--good); } .warn { --tone: var(--warn); } .bad { --tone: var(--bad); }
.info { --tone: var(--accent); } .plain { --tone: var(--muted); }

* { box-sizing: border-box; }
body {
  margin: 0; background: var(--page); color: var(--text); overflow-wrap: anywhere;
  font: 0.9375rem/1.45 system-ui, -apple-system, 'Segoe UI', Roboto, Arial, sans-serif;
}
h1, h2, p, ul, dl, dd, pre { margin: 0; padding: 0; }
h1 { font-size: 1.5rem; letter-spacing: -0.01em; }
h2 { font-size: 1.0625rem; }
ul { list-style: none; }
a { color: var(--accent); text-decoration: none; }
a:hover, p a:not(.button), .health a { text-decoration: underline; text-underline-offset: 0.2em; }
code, pre { font: 0.8125rem/1.5 var(--mono); }
pre { white-space: pre-wrap; tab-size: 4; }
small { display: block; color: var(--muted); font-size: 0.8125rem; font-weight: 400; }
small code { font-size: 0.75rem; }
time { white-space: nowrap; font-variant-numeric: tabular-nums; }
dt { color: var(--muted); font-size: 0.8125rem; }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; border-radius: 6px; }
main:focus-visible { outline: none; }
.muted { color: var(--muted); }
.strong, strong { font-weight: 600; }
.alarm { color: var(--bad); text-decoration: underline; text-underline-offset: 0.2em; }

.skip { position: absolute; top: -4rem; left: 1rem; padding: 0.6rem 1rem; background: var(--card); }
.skip:focus { top: 0.4rem; }
.top, main { padding-inline: max(1rem, 50% - 35rem); }
.top {
  display: flex; flex-wrap: wrap; align-items: center; gap: 0 2rem;
  background: var(--card); border-bottom: 1px solid var(--line);
}
.top > .muted { margin-left: auto; font-size: 0.8125rem; }
.top nav { display: flex; }
.top nav a { padding: 0.95rem 0.9rem; color: var(--muted); font-weight: 500; outline-offset: -6px; }
.top nav a:hover { color: var(--text); text-decoration: none; }
.top nav [aria-current='page'] { color: var(--text); box-shadow: inset 0 -2px var(--accent); }
.brand { display: flex; align-items: center; gap: 0.55rem; font-weight: 700; }
.brand img { width: 1.5rem; height: 1.5rem; }
main, section { display: grid; grid-template-columns: minmax(0, 1fr); gap: 0.65rem; align-content: start; }
main { gap: 1.1rem; padding-block: 1.4rem 3rem; }
main header { display: flex; flex-wrap: wrap; align-items: center; justify-content: space-between; gap: 0.6rem; }

.card { background: var(--card); border: 1px solid var(--line); border-radius: 10px; }
pre.card, .facts, .tree, .chart { padding: 1rem 1.1rem; }
.empty { display: grid; justify-items: center; gap: 0.6rem; padding: 3rem 1rem; text-align: center; }
.empty p { max-width: 36rem; color: var(--muted); }
.notice, .badge { background: color-mix(in srgb, var(--tone) 12%, var(--card)); color: var(--tone); }
.notice { --tone: var(--good); padding: 0.7rem 1.1rem; border: 1px solid; border-radius: 10px; }
.badge {
  display: inline-block; margin-right: 0.3rem; padding: 0.12rem 0.6rem; border-radius: 1rem;
  font-size: 0.78rem; font-weight: 600; white-space: nowrap;
}

button, .button {
  display: inline-block; padding: 0.42rem 0.85rem; border: 1px solid var(--edge); border-radius: 7px;
  background: var(--card); color: var(--text); font: inherit; font-size: 0.875rem; font-weight: 500;
  white-space: nowrap; cursor: pointer;
}
button:hover, .button:hover, [open] > .button { background: var(--sunk); text-decoration: none; }
.quiet { border-color: transparent; background: none; color: var(--muted); }
.primary { --tone: var(--accent); } .danger { --tone: var(--bad); }
.primary, .danger { border-color: var(--tone); background: var(--tone); color: var(--on-accent); }
.primary:hover, .danger:hover { background: color-mix(in srgb, var(--tone) 85%, var(--text)); }
.actions, .pager { position: relative; display: flex; align-items: center; gap: 0.5rem; }
header > .actions { margin-left: auto; }
.pager { flex-wrap: wrap; justify-content: end; }
.confirm summary::-webkit-details-marker { display: none; }
.confirm .card {
  position: absolute; z-index: 1; top: calc(100% + 0.4rem); right: 0; display: grid; gap: 0.7rem;
  width: 17rem; padding: 0.9rem; border-color: var(--edge); box-shadow: 0 8px 24px #0003;
}
.choices { display: flex; padding: 3px; border-radius: 8px; background: var(--sunk); border: 1px solid var(--line); }
.choices a {
  padding: 0.25rem 0.65rem; border-radius: 6px; color: var(--muted); font-size: 0.8125rem; white-space: nowrap;
}
.choices a::first-letter { text-transform: uppercase; }
.choices [aria-current='true'] { background: var(--card); color: var(--text); font-weight: 600; }
.filters { display: flex; flex-wrap: wrap; align-items: end; gap: 0.6rem; }
label { flex: 1 1 9rem; max-width: 18rem; color: var(--muted); font-size: 0.8125rem; }
input {
  width: 100%; margin-top: 0.15rem; padding: 0.42rem 0.6rem; border: 1px solid var(--edge);
  border-radius: 7px; background: var(--card); color: var(--text); font: inherit; font-size: 0.875rem;
}

table { width: 100%; border-collapse: collapse; }
th, td { padding: 0.55rem 1.1rem; text-align: left; }
th { color: var(--muted); font-size: 0.8125rem; font-weight: 500; white-space: nowrap; }
tbody tr { border-top: 1px solid var(--line); }
.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums; }
.backlogs table { table-layout: fixed; }
.backlogs th.lead { width: 25%; color: var(--text); font-size: 0.875rem; font-weight: 700; }
.backlogs th.wide { width: 27%; }
.preview { display: block; color: var(--muted); font-size: 0.75rem; font-weight: 400; }
.gap { color: var(--muted); text-align: center; }
progress { width: 6rem; vertical-align: middle; accent-color: var(--bar); }
@media (prefers-reduced-motion: no-preference) { .fresh { animation: fresh 2s; } }
@keyframes fresh { from { background: color-mix(in srgb, var(--accent) 18%, transparent); } }

.health {
  display: flex; flex-wrap: wrap; align-items: center; justify-content: space-between; gap: 1rem 2rem;
  padding: 1rem 1.1rem; border-color: color-mix(in srgb, var(--tone) 35%, var(--card));
  background: color-mix(in srgb, var(--tone) 6%, var(--card));
}
.health h1 { margin-bottom: 0.2rem; color: var(--tone); }
.health a { color: inherit; }
.health dl { display: flex; gap: 2.2rem; }
.health dd { font-size: 1.3rem; font-weight: 600; }
.chart { gap: 0; }
.chart svg { width: 100%; height: 7.5rem; margin-top: 0.8rem; border-bottom: 1px solid var(--edge); }
.chart rect { fill: var(--bar); }
.chart rect:hover { fill: var(--text); }
.axis { display: flex; color: var(--muted); font-size: 0.75rem; }
.axis span { flex: 1; padding: 0.25rem 0 0 0.3rem; border-left: 1px solid var(--line); }

.entries li { display: grid; grid-template-columns: minmax(0, 1fr) auto; gap: 0 1rem; padding: 0.8rem 1.1rem; }
.entries li + li { border-top: 1px solid var(--line); }
.entries .details { grid-column: 1 / -1; }
.entries .details > * { margin-top: 0.45rem; }
.entries .actions { grid-area: 1 / 2; align-self: start; }
.error summary { width: fit-content; color: var(--bad); font: 0.8125rem/1.5 var(--mono); cursor: pointer; }
.error pre { margin-top: 0.5rem; padding: 0.7rem 0.9rem; border-radius: 7px; background: var(--sunk); }
.facts { display: flex; flex-wrap: wrap; justify-content: space-between; gap: 0.8rem 2rem; }
.pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(22rem, 100%), 1fr)); gap: 1.1rem; }
.tree { display: grid; gap: 0.5rem; }
.tree li { position: relative; }
.tree li > div { padding-block: 0.3rem; }
.tree li li { padding-left: 1.6rem; }
.tree li li::before, .tree li li:not(:last-child)::after {
  content: ''; position: absolute; top: 0; left: 0.4rem; border-left: 1px solid var(--edge);
}
.tree li li::before { width: 0.8rem; height: 1rem; border-bottom: 1px solid var(--edge); border-bottom-left-radius: 6px; }
.tree li li::after { bottom: 0; }
.tree .flat { margin-left: -1.6rem; }

@media (max-width: 48rem) {
  .top { gap: 0; padding-top: 0.7rem; }
  .top nav { order: 1; width: 100%; }
  .top nav a { flex: 1; padding: 0.75rem 0; text-align: center; }
  button, .button, input { padding-block: 0.6rem; }
  input { font-size: 1rem; }
  label { max-width: none; }
  .filters .actions { flex-basis: 100%; }
  .choices a { padding-block: 0.45rem; }
  table, tbody { display: block; }
  thead { position: absolute; clip-path: inset(50%); width: 1px; height: 1px; overflow: hidden; display: block; }
  tbody tr { display: flex; flex-wrap: wrap; justify-content: space-between; gap: 0.35rem 1rem; padding: 0.75rem 1rem; }
  tbody tr:first-child { border-top: 0; }
  td, td.number { padding: 0; text-align: left; }
  td.lead, td.wide { flex-basis: 100%; }
  td:not(.wide)::before { content: attr(data-label); display: block; color: var(--muted); font-size: 0.75rem; }
  :not(.backlogs) > .card td.lead::before { content: none; }
  .entries li { grid-template-columns: minmax(0, 1fr); }
  .entries .actions { grid-area: auto; justify-content: end; }
  .entries .actions > * { margin-top: 0.6rem; }
  .facts { display: grid; grid-template-columns: 3fr 2fr; column-gap: 1rem; }
  .facts > :last-child { grid-column: 1 / -1; }
  .tree li li { padding-left: 1.1rem; }
  .tree li li::before { width: 0.5rem; }
  .tree .flat { margin-left: -1.1rem; }
}
`;
