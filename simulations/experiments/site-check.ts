/** Regenerates the tables on the site check in docs/data.md. Run from the project's root. */
import { percent } from '../../shared/format.js';
import { sum } from '../../shared/math/vectors.js';
import { publish, publishRows } from '../support/publish.js';
import { FAULT_NAMES } from './site-check/faults.js';
import { runTrial, type Trial } from './site-check/trial.js';
import { TRUE_WARNINGS } from './site-check/verdicts.js';
import { cached } from './support/cache.js';
import { HELD_APART_TABLES, type PublicTable, TUNING_TABLES } from './support/public-tables.js';

const PAGE = 'docs/data.md';

type Result = Trial & { readonly table: string };

async function runAll(tables: readonly PublicTable[]): Promise<Result[]> {
  const results: Result[] = [];
  for (const table of tables) {
    const trial = await cached('site-check', table, () => runTrial(table));
    for (const { message } of trial.warnings) console.error(`${table.name}, ${message}`);
    results.push({ ...trial, table: table.name });
  }
  return results;
}

function warningKeys(results: readonly Result[]): string[] {
  return results.flatMap(({ table, warnings }) =>
    warnings.map(({ kind, columns }) => [table, kind, ...columns].join(' ')),
  );
}

/** A note without its file, names and numbers. */
function noteKind(note: string): string {
  const parts = note.replace(/"[^"]*"/g, 'X').split(/: |\. /);
  return parts[note.startsWith('Columns') ? 0 : 1].replace(/\d+/g, 'n').trim();
}

const groups = Object.entries({ Tuning: await runAll(TUNING_TABLES), 'Held apart': await runAll(HELD_APART_TABLES) });
const all = groups.flatMap(([, results]) => results);
const byGroup = (cell: (results: Result[]) => string | number): Record<string, string | number> =>
  Object.fromEntries(groups.map(([name, results]) => [name, cell(results)]));
const countWarnings = (results: Result[], isTrue: boolean): number =>
  warningKeys(results).filter((key) => key in TRUE_WARNINGS === isTrue).length;

publishRows(PAGE, 'site-check', [
  { 'Clean tables': 'Files checked', ...byGroup((results) => sum(results.map(({ files }) => files))) },
  { 'Clean tables': 'True warnings', ...byGroup((results) => countWarnings(results, true)) },
  { 'Clean tables': 'False warnings', ...byGroup((results) => countWarnings(results, false)) },
]);

const keys = warningKeys(all);
const verdicts = [...new Set(keys)].map((key) => {
  const verdict = key in TRUE_WARNINGS ? `true, ${TRUE_WARNINGS[key]}` : 'false';
  return `- \`${key}\` (${keys.filter((other) => other === key).length}): ${verdict}.`;
});
publish(PAGE, 'site-check-verdicts', verdicts.join('\n'));

const noteKinds = (results: readonly Result[]): string[] => results.flatMap(({ notes }) => notes.map(noteKind));
publishRows(
  PAGE,
  'site-check-notes',
  [...new Set(noteKinds(all))].map((kind) => ({
    Note: kind,
    ...byGroup((results) => noteKinds(results).filter((other) => other === kind).length),
  })),
);

publishRows(
  PAGE,
  'site-check-faults',
  FAULT_NAMES.map((name) => ({
    'Faults found': name,
    ...byGroup((results) => {
      const found = results.flatMap(({ faults }) => faults.filter(([fault]) => fault === name).map(([, hit]) => +hit));
      return `${percent(sum(found) / found.length)} of ${found.length}`;
    }),
  })),
);
