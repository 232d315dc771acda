import { resolveCodePage } from '../../shared/data/code-page.js';
import { labelColumn } from '../../shared/data/fit.js';
import { labelNames } from '../../shared/data/fit-labels.js';
import type { Table } from '../../shared/data/index.js';
import { valueKey } from '../../shared/data/names.js';
import { isMissing } from '../../shared/data/numbers.js';
import { blankMissing } from '../../shared/data/recode.js';
import { factorize } from '../../shared/data/table.js';
import type { Task } from '../../shared/task/task.js';

/** Every class in the label column of these tables, as it is first spelled. */
export async function classesIn(tables: AsyncIterable<Table> | Iterable<Table>, task: Task): Promise<string[]> {
  const classes = new Map<string, string>();
  for await (const source of tables) {
    const table = blankMissing(resolveCodePage(source, task.codePage, [task.label ?? []].flat()), task);
    for (const name of factorize(table, labelColumn(table, labelNames(table, task.label)[0])).names) {
      const key = valueKey(name);
      if (!classes.has(key) && !isMissing(name, false)) classes.set(key, name);
    }
  }
  return [...classes.values()];
}
