import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { COMMANDS } from '../../cli/commands/index.js';
import { catalogue } from '../../shared/task/catalogue.js';
import { ROOT, runCli } from '../support/cli.js';

test('the public API is the one that was promised', async () => {
  const { exports } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const lines: string[] = [];
  for (const [entry, { types }] of Object.entries<{ types?: string }>(exports)) {
    if (types === undefined) continue;
    const name = join('steelyard', entry);
    const sources = /^\.\/(client|predict)$/.test(entry) ? [types, types.replace('node', 'exports')] : [types];
    const declared = sources.flatMap((path) => [
      ...readFileSync(join(ROOT, path), 'utf8').matchAll(/^export (?:type )?\{(.*?)\}/gm),
    ]);
    const names = declared.flatMap(([, list]) => list.match(/\w+(?=\s*(,|$))/g) ?? []);
    lines.push(`${name}: ${[...new Set([...names, ...Object.keys(await import(name))])].sort().join(' ')}`);
  }
  lines.push(`metrics: ${Object.keys((await import('steelyard')).metrics).join(' ')}`);
  for (const command of COMMANDS.map((create) => create())) {
    lines.push(
      `steelyard ${command.name()} ${command.usage()}: ${command.options
        .map(({ long }) => long)
        .sort()
        .join(' ')}`,
    );
  }
  const { keys, families } = catalogue();
  const named = (options: readonly { name: string }[]) => options.map(({ name }) => name).join(' ');
  lines.push(`task: ${named(keys)}`);
  for (const { kind, common, components } of families) {
    lines.push(
      `${kind}: ${named(common)}`.trim(),
      ...components.map(({ name, options }) => `  ${name}: ${named(options)}`.trimEnd()),
    );
  }
  await expect(`${lines.join('\n')}\n`).toMatchFileSnapshot('api.txt');
});

test('the command reference is the one that the commands give (npm run reference)', async () => {
  const commands = COMMANDS.map((create) => create());
  const rowsOf = (command) => {
    const help = command.createHelp();
    return [
      ...command.registeredArguments.map((argument) => [argument.name(), help.argumentDescription(argument)]),
      ...command.options.map((option) => [option.flags, help.optionDescription(option)]),
    ].map(([name, meaning]) => `| \`${name}\` | ${meaning} |`);
  };
  const firstWith = (row: string) => commands.find((command) => rowsOf(command).includes(row));
  const sections = commands.map((command) => {
    const [own, shared] = [true, false].map((isOwn) =>
      rowsOf(command).filter((row) => (firstWith(row) === command) === isOwn),
    );
    return [
      `## steelyard ${command.name()}`,
      `\`steelyard ${command.name()} ${command.usage()}\`: ${command.description()}.`,
      ...(own.length > 0 ? [['| Argument or flag | Meaning |', '| --- | --- |', ...own].join('\n')] : []),
      ...(shared.length > 0 ? [`As above: ${shared.map((row) => `\`${row.match(/[\w-]+/)}\``).join(', ')}.`] : []),
    ];
  });
  const preface = [
    '# Command reference',
    'In a project that has the package, or in a clone, the command is `npx steelyard`. Each prints this with `--help`.\nFlags override a [task file](task-reference.md). Results go to stdout, notes and progress to stderr, and an error exits with 1.',
    '<!-- Written from the commands by `npm run reference`. Do not edit. -->',
  ];
  await expect(`${[...preface, ...sections.flat()].join('\n\n')}\n`).toMatchFileSnapshot('../../docs/commands.md');
});

test('the library reference names every function and class', async () => {
  const page = readFileSync(join(ROOT, 'docs/library.md'), 'utf8');
  for (const entry of ['', '/client', '/predict', '/server', '/simulate'])
    for (const name of Object.keys(await import(`steelyard${entry}`))) expect(page).toContain(`\`${name}\``);
});

test('the task reference is the one that the schemas give (npm run reference)', async () => {
  expect((await runCli(['list', '--markdown'])).stdout).toBe(
    readFileSync(join(ROOT, 'docs/task-reference.md'), 'utf8'),
  );
});
