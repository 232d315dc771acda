import { readFileSync, writeFileSync } from 'node:fs';

export function markdownTable(header: readonly string[], rows: readonly (readonly string[])[]): string {
  return [header, header.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

/** Prints `text`, and puts it between `<!-- name -->` and `<!-- /name -->` in a page, so that no figure is typed in. */
export function publish(page: string, name: string, text: string): void {
  console.log(`${text}\n`);
  const [opening, closing] = [`<!-- ${name} -->`, `<!-- /${name} -->`];
  const written = readFileSync(page, 'utf8');
  const [start, end] = [written.indexOf(opening), written.indexOf(closing)];
  if (start < 0 || end < start) throw new Error(`${page} has no section ${opening}.`);
  writeFileSync(page, `${written.slice(0, start)}${opening}\n${text}\n${written.slice(end)}`);
}
