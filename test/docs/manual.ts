import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { Random } from '../../shared/math/random.js';
import { ROOT, type startProcess } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';

export const PAGES = [
  ...['README.md', 'CHANGELOG.md', 'CONTRIBUTING.md', 'examples/README.md', 'examples/cartpole/README.md'],
  ...readdirSync(join(ROOT, 'docs'), { recursive: true }).flatMap((name) =>
    name.endsWith('.md') ? `docs/${name}` : [],
  ),
];

export const textOf = (page: string) => readFileSync(join(ROOT, page), 'utf8');

/** The manual's code blocks in some languages. Take them while tests are collected, so that `untaken` is complete. */
export function samples(...languages: string[]) {
  const all = PAGES.flatMap((page) =>
    [...textOf(page).matchAll(/^```(\w*)\n(.*?)^```/gms)].map(([, language, code]) => ({ page, language, code })),
  ).filter(({ language }) => languages.includes(language));
  const untaken = new Set(all);
  /** The page's blocks that hold `mark`, as one text. */
  const take = (page: string, mark = '') => {
    const found = all.filter((sample) => sample.page === page && sample.code.includes(mark));
    if (found.length === 0) throw new Error(`${page} has no sample with "${mark}".`);
    for (const sample of found) untaken.delete(sample);
    return found.map(({ code }) => code).join('');
  };
  return { take, untaken };
}

/** The files that the manual speaks of, in a project that has the package. `ranked` adds queries and relevances. */
export function usersFolder({ ranked = false } = {}) {
  const folder = scratchFolder();
  const sizes = { 'sites/a.csv': 30, 'sites/b.csv': 30, 'validation.csv': 60, 'test.csv': 200, 'train.csv': 600 };
  mkdirSync(join(folder, 'sites'));
  for (const [name, length] of Object.entries(sizes)) {
    const random = new Random(name);
    const rows = Array.from({ length }, (_, row) => {
      const high = row % 2;
      const measures = [45 + 15 * high + 6 * random.normal(), 120 + 25 * high + 9 * random.normal()].map(Math.round);
      return [...measures, high ? 'high' : 'low', ...(ranked ? [row % 3, 2 * high] : [])];
    });
    const header = `age,pressure,class${ranked ? ',query,relevance' : ''}`;
    writeFileSync(join(folder, name), `${[header, ...rows].join('\n')}\n`);
  }
  mkdirSync(join(folder, 'node_modules/.bin'), { recursive: true });
  symlinkSync(ROOT, join(folder, 'node_modules/steelyard'));
  symlinkSync(join(ROOT, 'node_modules/@tensorflow'), join(folder, 'node_modules/@tensorflow'));
  symlinkSync(join(ROOT, 'dist/cli/main.js'), join(folder, 'node_modules/.bin/steelyard'));
  return folder;
}

/** What a process prints, once it has succeeded. */
export async function outputOf({ exited }: ReturnType<typeof startProcess>) {
  const { code, stdout, stderr } = await exited;
  expect(code, stderr).toBe(0);
  return stdout;
}
