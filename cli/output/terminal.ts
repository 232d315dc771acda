/** Results go to stdout. */
export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

/** Everything else goes to stderr, so that `--json` and CSV can be piped. */
export function printStatus(text: string): void {
  process.stderr.write(`${text}\n`);
}

export function printJson(value: unknown): void {
  print(JSON.stringify(value, null, 2));
}

const MAX_NOTES = 20;

/** Prints each note once, and only the first few: a thousand client files may each have one. */
export function notePrinter(): (note: string) => void {
  const printed = new Set<string>();
  return (note) => {
    if (printed.has(note) || printed.size > MAX_NOTES) return;
    printed.add(note);
    printStatus(printed.size > MAX_NOTES ? 'note: Further notes are not shown.' : `note: ${note}`);
  };
}

/** Aligned columns: those listed in `right` to the right, the others to the left. */
export function table(rows: readonly (readonly string[])[], right: readonly number[]): string {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column]?.length ?? 0)));
  const pad = (cell: string, column: number): string =>
    right.includes(column) ? cell.padStart(widths[column]) : cell.padEnd(widths[column]);
  return rows.map((row) => row.map(pad).join('  ').trimEnd()).join('\n');
}

/** Resolves on the first SIGINT or SIGTERM. */
export function waitForStopSignal(): Promise<unknown> {
  return new Promise((resolve) => process.once('SIGINT', resolve).once('SIGTERM', resolve));
}
