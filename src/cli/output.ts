import { printable } from '../infra/inspection/text.js';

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
