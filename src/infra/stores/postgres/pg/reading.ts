import pg from 'pg';
import { LEFT_AS_TEXT } from '../client.js';

const asText = (value: string): string => value;
export const AS_TEXT = { getTypeParser: () => asText };
export const AS_IN_DRIZZLE = {
  getTypeParser: (type: Parameters<typeof pg.types.getTypeParser>[0], format: 'text'): unknown =>
    LEFT_AS_TEXT.has(type) ? asText : pg.types.getTypeParser(type, format),
};

/** pg copies a query's settings, which takes longer than the rest of its work, but not inherited ones. */
const INHERITED = new Map<unknown, pg.QueryConfig>(
  [AS_TEXT, AS_IN_DRIZZLE].map((types) => [types, Object.create({ rowMode: 'array', types })]),
);

/** Builds the query for a statement whose settings can be inherited; nothing for any other. */
export function readyQuery(
  client: pg.ClientBase,
  config: pg.QueryConfig,
  values = config.values,
): pg.Query | undefined {
  // The application's pool may come from another copy of pg.
  const { Query } = client.constructor as { Query?: typeof pg.Query };
  const settings = INHERITED.get(config.types) ?? heirOf(config);
  if (!settings || !Query) return undefined;
  const query = new Query(settings) as pg.Query & pg.QueryConfig;
  query.text = config.text;
  query.name = config.name;
  query.values = values;
  return query;
}

/** For a prepared statement, unless it has a setting that pg treats otherwise in a query that is built. */
function heirOf(config: pg.QueryConfig): pg.QueryConfig | undefined {
  return config.name && !('query_timeout' in config || 'callback' in config)
    ? (Object.create(config) as pg.QueryConfig)
    : undefined;
}
