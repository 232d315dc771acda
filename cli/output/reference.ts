import { markdownTable } from '../../shared/format.js';
import { type Family, type Setting, shownDefault } from '../../shared/task/catalogue.js';
import { printable } from '../../shared/text.js';
import { table } from './terminal.js';

const PREFACE = `# Task reference

Every key of a task file, and every component with its options. Defaults are those that hold inside a task.
\`steelyard list\` shows the same in a terminal, and \`steelyard/task.schema.json\` gives it to an editor.

<!-- Written from the schemas by \`npm run reference\`. Do not edit. -->`;

function settingsTable(title: string, settings: readonly Setting[]): string[] {
  if (settings.length === 0) return [];
  const cells = (setting: Setting): string[] => {
    const fallback = shownDefault(setting);
    const shown = 'default' in setting ? `\`${fallback}\`` : fallback;
    return [`\`${setting.name}\``, setting.type, shown, setting.description];
  };
  return [markdownTable([title, 'Takes', 'Default', 'Meaning'], settings.map(cells))];
}

function heading({ kind }: Family): string {
  return kind[0].toUpperCase() + kind.slice(1);
}

/** docs/task-reference.md */
export function referencePage(keys: readonly Setting[], families: readonly Family[]): string {
  const sections = families.flatMap((family) => [
    `## ${heading(family)}`,
    `Chosen by \`${family.key}\`.${family.common.length > 0 ? ' All take these options:' : ''}`,
    ...settingsTable('Option', family.common),
    ...family.components.flatMap(({ name, summary, options, notes }) => [
      `### \`${name}\``,
      summary,
      ...settingsTable('Option', options),
      ...(notes.length > 0 ? [notes.join(' ')] : []),
    ]),
  ]);
  const contents = families.map((family) => `[${heading(family)}](#${family.kind.toLowerCase()})`).join(' · ');
  return [PREFACE, contents, '## Keys', ...settingsTable('Key', keys), ...sections].join('\n\n');
}

/** Each option with its default on one line, or in `detail` on a line of its own. */
function optionLines(options: readonly Setting[], detail: boolean): string[] {
  if (options.length === 0) return [];
  if (!detail) return [options.map((option) => `${option.name}=${shownDefault(option) || 'unset'}`).join(' ')];
  const rows = options.map((option) => [option.name, shownDefault(option), `${option.description} (${option.type})`]);
  return table(rows, []).split('\n');
}

export function referenceText(families: readonly Family[], detail: boolean): string {
  const entry = (title: string, lines: readonly string[]): string[] =>
    [`  ${title}`, ...lines.map((line) => `      ${line}`)].map((line) => printable(line));
  const sections = families.map((family) => [
    `${heading(family)} ("${family.key}" in a task)`,
    ...family.components.flatMap(({ name, summary, options, notes }) =>
      entry(`${name}: ${summary}`, [...optionLines(options, detail), ...(detail ? notes : [])]),
    ),
    ...(family.common.length > 0 ? entry('All take:', optionLines(family.common, detail)) : []),
  ]);
  return sections.map((lines) => lines.join('\n')).join('\n\n');
}
