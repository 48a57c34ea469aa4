import { Broker } from './broker.js';

/** What both services start from: their arguments, and a signal that aborts when they are to stop. */
export function startService() {
  const [file, topic = 'shop'] = process.argv.slice(2);
  const url = process.env.BROKER_URL;
  if (!file || !url) {
    console.error("Set BROKER_URL, and give the service's database file as the first argument.");
    process.exit(1);
  }
  const stopping = new AbortController();
  for (const name of ['SIGTERM', 'SIGINT']) process.once(name, () => stopping.abort());
  return { file, broker: new Broker(url, topic), signal: stopping.signal };
}
