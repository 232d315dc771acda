import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/cli.js';
import { PAGES, textOf } from './manual.js';

test('every link between pages leads to a file and a heading', () => {
  const anchors = (page: string) =>
    [...textOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = PAGES.flatMap((page) =>
    [...textOf(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)/g)]
      .filter(([, path, anchor]) => {
        const target = path === '' ? page : join(dirname(page), path);
        return !existsSync(join(ROOT, target)) || (anchor !== undefined && !anchors(target).includes(anchor));
      })
      .map(([link]) => `${page}: ${link}`),
  );
  expect(broken).toEqual([]);
});

test('every measured table is filled, and its page names a command that is built', () => {
  for (const page of PAGES) {
    const text = textOf(page);
    expect(text, page).not.toMatch(/<!-- ([\w-]+) -->\s*<!-- \/\1 -->/);
    const commands = text.match(/\bdist\/simulations\/[\w/-]+\.js/g) ?? [];
    if (/<!-- \//.test(text)) expect(commands, page).not.toEqual([]);
    expect(
      commands.filter((path) => !existsSync(join(ROOT, path))),
      page,
    ).toEqual([]);
  }
});
