import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CommandError } from './errors.js';
import { mayHoldPassword } from './secrets.js';

export const DIALECTS = ['sqlite', 'postgres', 'mysql'] as const;

export type Dialect = (typeof DIALECTS)[number];

export interface Address {
  readonly dialect: Dialect;
  /** An absolute path, or a URL that may hold a password. */
  readonly location: string;
}

const SERVERS = new Map<string, Dialect>([
  ['postgres', 'postgres'],
  ['postgresql', 'postgres'],
  ['mysql', 'mysql'],
  ['mariadb', 'mysql'],
]);

const FORMS =
  'a SQLite path, or a URL that starts with file:, sqlite:, postgres://, postgresql://, ' +
  'mysql:// or mariadb://';

/** No message repeats the address: where the password is in a malformed one cannot be known. */
export function parseAddress(text = process.env.DATABASE_URL): Address {
  if (!text?.trim()) throw new CommandError(`Name a database, or set DATABASE_URL: ${FORMS}.`);
  // Two letters at least, since one is a Windows drive.
  const [, name, rest = text] = /^([a-z][a-z\d+.-]+):(.*)$/is.exec(text) ?? [];
  const scheme = name?.toLowerCase();
  const dialect = SERVERS.get(scheme ?? '');
  if (dialect) return { dialect, location: serverUrl(`${dialect}:${rest}`) };

  const isFileUrl = scheme === 'file' || scheme === 'sqlite';
  const path = isFileUrl ? pathOfUrl(scheme, rest) : text;
  // Taken for a path, a mistyped URL would become a file that is named after its password.
  const suspect = !/^\.{0,2}\/[^/]/.test(text) && mayHoldPassword(path);
  if ((scheme !== undefined && !isFileUrl) || path === '' || suspect)
    throw new CommandError(`The database must be ${FORMS}.`);
  if (path === ':memory:')
    throw new CommandError('An in-memory database cannot be reached from another process.');
  return { dialect: 'sqlite', location: resolve(path) };
}

function serverUrl(url: string): string {
  // pg allows an empty host, for a socket that is named in the query.
  const checked = url.replace('@/', '@localhost/');
  if (/^\w+:\/\//.test(url) && URL.canParse(checked) && !url.includes('#')) {
    // A bare / or ? in a password makes its parts the port and the database, which errors name.
    const { pathname, searchParams } = new URL(checked);
    if (![pathname, ...searchParams.keys()].some((part) => part.includes('@'))) return url;
  }
  throw new CommandError(
    'The database URL is malformed. Its form is scheme://user:password@host:port/database, ' +
      'with any / ? # @ or % in a name or password percent-encoded.',
  );
}

function pathOfUrl(scheme: string, rest: string): string {
  const path = rest.replace(/\?.*/s, '');
  try {
    return scheme === 'file' && /^\/\/(localhost)?\//.test(path)
      ? fileURLToPath(`file:${path}`)
      : decodeURIComponent(path.replace(/^\/\//, ''));
  } catch {
    throw new CommandError('The SQLite URL is malformed. Write % as %25, or give a plain path.');
  }
}
