/** A fault in the file or the flags. Its message is all that the user needs. */
export class InputError extends Error {}

/** Spells out the characters that would drive a terminal, in a form that JSON reads too. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Control}\u2028-\u202e\u2066-\u2069]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function quote(value: string): string {
  return `"${value.length > 80 ? `${value.slice(0, 80)}…` : value}"`;
}
