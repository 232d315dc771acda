import type { Split } from './census.js';
import { Term } from './term.js';

export function groupMeans(values: Term, lists: Iterable<Pick<Split, 'rows'>>): Term {
  return Term.concat(Array.from(lists, ({ rows }) => values.pick(rows).mean()));
}
