import { SteelyardError } from '../../../shared/errors.js';
import { suggest } from '../../../shared/suggest.js';
import { quoted } from '../../../shared/text.js';

/** The name, and each of its beginnings that ends before a dot or a slash: the modules or layers that hold it. */
function scopesOf(name: string): string[] {
  return [...[...name.matchAll(/[./]/g)].map(({ index }) => name.slice(0, index)), name];
}

function matchesWhole(pattern: string, text: string): boolean {
  const [first, ...rest] = pattern.split('*');
  const last = rest.pop();
  if (last === undefined) return text === first;
  if (!text.startsWith(first)) return false;
  let end = first.length;
  for (const part of rest) {
    const found = text.indexOf(part, end);
    if (found < 0) return false;
    end = found + part.length;
  }
  return text.length - last.length >= end && text.endsWith(last);
}

/** `*` stands for any text, and the name of a module or layer for all the weights in it. */
export function matchesPattern(pattern: string, name: string): boolean {
  return scopesOf(name).some((scope) => matchesWhole(pattern, scope));
}

function suggestPattern(pattern: string, names: readonly string[]): string {
  const stem = pattern.replace(/^[.*^]+|[./*$]+$/g, '');
  const wider = [`${stem}*`, `*${stem}*`].find((other) => names.some((name) => matchesPattern(other, name)));
  if (wider !== undefined) return `Did you mean ${quoted(wider)}?`;
  const scopes = names.map(scopesOf);
  const depth = scopesOf(stem).length - 1;
  return suggest(stem, [...new Set(scopes.map((own) => own[Math.min(depth, own.length - 1)]))]);
}

/** The names that any pattern matches. `what` says in words what the names are, for a pattern that matches none. */
export function selectNames(key: string, patterns: readonly string[], names: string[], what: string): Set<string> {
  return new Set(
    patterns.flatMap((pattern) => {
      const matched = names.filter((name) => matchesPattern(pattern, name));
      if (matched.length > 0) return matched;
      throw new SteelyardError(`${quoted(pattern)} in "${key}" matches no ${what}. ${suggestPattern(pattern, names)}`);
    }),
  );
}
