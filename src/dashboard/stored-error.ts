const FIRST_FRAME = /^ +at /m;
const CAUSE = /^ +\[cause\]: \w*(Error|Exception)\b[^{\n]*/gm;

/**
 * A stored error's message and stack, and its causes' messages. The rest may be a payload: an HTTP
 * client's error, for one, holds the request's body, and a handler can throw the event itself.
 */
export function withoutProperties(error: string): string {
  const start = error.indexOf('{', FIRST_FRAME.exec(error)?.index);
  if (start < 0) return error;
  const causes = error.slice(start).match(CAUSE) ?? [];
  const kept = [error.slice(0, start), ...causes].map((part) => part.trimEnd()).filter(Boolean);
  return [...kept, '(Its properties are hidden, as payloads are.)'].join('\n');
}
