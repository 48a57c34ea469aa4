import { unescape } from 'node:querystring';
import { MASK, maskUrlPasswords } from '../infra/inspection/text.js';

/** From the first colon to the last @, so that a password that breaks its URL is covered whole. */
const USER_INFO = /^(?:.*?:\/\/)?[^:]*:(.*)@/s;
const SETTING = /(?:pass\w*|pwd|secret|token)\s*=\s*(.+?)(?=[&;\s]+[\w-]+=|$)/gis;
/** A shorter password is masked only as a whole word, or it would eat the message around it. */
const DISTINCTIVE_LENGTH = 6;

export function mayHoldPassword(text: string): boolean {
  const withoutDrive = text.replace(/^[a-z]:[\\/]/i, '');
  return withoutDrive.includes('://') || passwordsIn(withoutDrive).length > 0;
}

/** Keeps what the command was given out of its messages. */
export class Secrets {
  readonly #addresses: string[];
  readonly #passwords: RegExp | undefined;

  constructor(args: readonly string[], env: NodeJS.ProcessEnv) {
    const given = [...args, env.DATABASE_URL ?? ''].filter(mayHoldPassword);
    this.#addresses = longestFirst(given.flatMap((arg) => [arg, arg.replace(/^--[\w-]+=/, '')]));
    const passwords = [...given.flatMap(passwordsIn), env.PGPASSWORD ?? ''];
    const patterns = longestFirst(passwords.flatMap((each) => [each, unescape(each)])).map(
      (password) => {
        const literal = password.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
        return password.length < DISTINCTIVE_LENGTH ? `(?<!\\w)${literal}(?!\\w)` : literal;
      },
    );
    this.#passwords = patterns.length > 0 ? new RegExp(patterns.join('|'), 'g') : undefined;
  }

  /** For a message that may repeat an argument, which may be an address in the wrong place. */
  withoutAddresses(message: string): string {
    return this.#addresses.reduce((text, address) => text.replaceAll(address, MASK), message);
  }

  /** For a message from a driver or a server, which may repeat any part of the address. */
  withoutPasswords(message: string): string {
    const text = maskUrlPasswords(this.withoutAddresses(message));
    return this.#passwords ? text.replace(this.#passwords, MASK) : text;
  }
}

function passwordsIn(text: string): string[] {
  const userInfo = USER_INFO.exec(text)?.[1];
  const settings = [...text.matchAll(SETTING)].map((match) => match[1]);
  // A later @ may belong to the query, which makes the password end at the first.
  return [userInfo, userInfo?.split('@')[0], ...settings].filter((each) => each !== undefined);
}

/** With each text also as a message would quote it. */
function longestFirst(texts: readonly string[]): string[] {
  const all = texts.flatMap((text) => [text, JSON.stringify(text).slice(1, -1)]);
  return [...new Set(all)].filter((text) => text !== '').sort((a, b) => b.length - a.length);
}
