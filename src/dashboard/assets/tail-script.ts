/** The dashboard's only script. It polls, since a stream would outlive what `authorize` allowed. */
export const TAIL_SCRIPT = `
const POLL_MS = 1000;
const MAX_ROWS = 200;
const tail = document.getElementById('tail');
const state = document.getElementById('tail-state');
const body = tail.querySelector('tbody');
let next = tail.dataset.next;

function say(text, tone) {
  if (state.textContent !== text) state.textContent = text;
  state.className = 'badge ' + tone;
}

async function poll() {
  const response = await fetch(next, { redirect: 'manual', signal: AbortSignal.timeout(30000) });
  if (response.status >= 500) throw new Error(response.statusText);
  if (!response.ok) {
    say('Stopped. Reload the page.', 'bad');
    return false;
  }
  const page = new DOMParser().parseFromString(await response.text(), 'text/html');
  const table = page.querySelector('table');
  next = table.dataset.next;
  for (const row of table.rows) row.className = 'fresh';
  body.prepend(...table.rows);
  while (body.rows.length > MAX_ROWS) body.lastElementChild.remove();
  say('Live', 'good');
  return true;
}

for (let going = true; going; ) {
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  if (document.hidden) continue;
  try {
    going = await poll();
  } catch {
    say('Reconnecting', 'warn');
  }
}
`;
