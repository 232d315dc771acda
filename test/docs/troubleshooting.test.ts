import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/cli.js';
import { textOf } from './manual.js';

/** The product's code without comments, and with the parts of a long message joined. */
const sources = ['shared', 'server', 'client-sdk', 'simulations', 'cli']
  .flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true, encoding: 'utf8' }).map((name) => join(folder, name)),
  )
  .filter((path) => /\.(ts|py)$/.test(path) && !/\b(tests|build|generated)\b/.test(path))
  .map((path) =>
    textOf(path)
      .replace(/^\s*(\/\/|\/?\*|#).*/gm, '')
      .replace(/['"`] \+\s+['"`]/g, '')
      .replaceAll("\\'", "'"),
  );

/** Where the page has "…", the code must have a placeholder. */
function isInSource(message: string) {
  const parts = message.split('…').map((part) => part.replace(/[.*+?^${}()|[\]\\]/g, '\\$&'));
  const pattern = new RegExp(parts.join('\\$?\\{.*\\}'));
  return sources.some((source) => pattern.test(source));
}

test('every message that the troubleshooting page quotes is in the source', () => {
  const messages = [...textOf('docs/troubleshooting.md').matchAll(/^\| [^|`]*`([^`]+)`/gm)].map(([, text]) => text);
  expect(messages.length).toBeGreaterThan(30);
  expect(messages.filter((message) => !isInSource(message))).toEqual([]);
  expect(['The id … is free', 'The … is taken'].filter(isInSource)).toEqual([]);
});
