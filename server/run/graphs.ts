// What a task decides about graphs.

import { resolveCodePage } from '../../shared/data/code-page.js';
import type { Table } from '../../shared/data/index.js';
import { findColumn } from '../../shared/data/table.js';
import { createObjective } from '../../shared/objectives/index.js';
import type { Task } from '../../shared/task/task.js';

export function takesGraph({ objective }: Pick<Task, 'objective'>): boolean {
  return createObjective(objective).needs?.graph === true;
}

/** The task with the column by which edges name nodes: its `rowId`, or else "id", or else the first. */
export function withNodeIds(task: Task, nodes: Table): Task {
  if (!takesGraph(task) || task.rowId !== undefined) return task;
  const table = resolveCodePage(nodes, task.codePage, []);
  return { ...task, rowId: (findColumn(table, 'id') ?? table.columns[0])?.name };
}
