/** C0, DEL and C1, the bidirectional controls, line separators, and halves of a surrogate pair. */
const UNPRINTABLE = /[\p{Control}\p{Bidi_Control}\u2028\u2029\p{Surrogate}]/gu;

/** Writes whatever could drive a terminal as a JSON escape, so JSON text keeps its meaning. */
export function printable(text: string): string {
  return text.replace(
    UNPRINTABLE,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** All output goes through here. It resolves once written, so a slow reader slows the command. */
export function print(lines: readonly string[]): Promise<void> {
  return write(process.stdout, lines);
}

export function printJson(values: readonly unknown[]): Promise<void> {
  return print(values.map((value) => JSON.stringify(value)));
}

/** For the person at the terminal, apart from what a script reads. */
export function warn(lines: readonly string[]): Promise<void> {
  return write(process.stderr, lines);
}

function write(stream: NodeJS.WriteStream, lines: readonly string[]): Promise<void> {
  if (lines.length === 0) return Promise.resolve();
  return new Promise((resolve) => {
    // After a failure the stream emits 'error', which ends the process.
    stream.write(`${lines.map(printable).join('\n')}\n`, (error) => {
      if (!error) resolve();
    });
  });
}

export function count(amount: number, noun: string): string {
  return `${amount.toLocaleString('en-US')} ${noun}${amount === 1 ? '' : 's'}`;
}

export function duration(ms: number): string {
  const seconds = Math.floor(ms / 1000);
  if (seconds < 1) return `${Math.round(ms)}ms`;
  if (seconds < 120) return `${seconds}s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)}m`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)}h` : `${Math.floor(seconds / 86_400)}d`;
}
