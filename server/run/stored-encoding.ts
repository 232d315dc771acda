import { optionsOf } from '../../shared/components/registry.js';
import { resolveCodePage } from '../../shared/data/code-page.js';
import { labelColumn } from '../../shared/data/fit.js';
import { fitLabels, labelNames } from '../../shared/data/fit-labels.js';
import { type Encoding, encodingColumns, type Table } from '../../shared/data/index.js';
import { fitClasses } from '../../shared/data/labels.js';
import { NameIndex, normalizeName, valueKey } from '../../shared/data/names.js';
import { isMissing } from '../../shared/data/numbers.js';
import { blankMissing, blankValidation } from '../../shared/data/recode.js';
import { summarizeColumns } from '../../shared/data/summaries.js';
import { factorize, findColumn, requireColumn } from '../../shared/data/table.js';
import { SteelyardError } from '../../shared/errors.js';
import { createObjective, labelKindOf } from '../../shared/objectives/index.js';
import { parseSettings } from '../../shared/parse-settings.js';
import { modelMetadataSchema } from '../../shared/predict/run-model.js';
import { suggest } from '../../shared/suggest.js';
import { fileModel } from '../../shared/task/models.js';
import type { Task } from '../../shared/task/task.js';
import { printable, quoted, quotedList } from '../../shared/text.js';
import { readModelFile } from './model-file.js';

function conflict(problem: string, cure: string): SteelyardError {
  return new SteelyardError(
    `The starting model keeps the encoding that it was trained with, ${problem} ${cure}, or start from a new model.`,
  );
}

/** The encoding that the task's model was trained with, if an earlier run exported it. */
export async function storedEncoding({ model }: Pick<Task, 'model'>): Promise<Encoding | undefined> {
  if (model.name !== fileModel.name) return undefined;
  const { path } = optionsOf(fileModel, model);
  const { weights, metadata } = await readModelFile(path);
  if (weights.length === 0 || metadata.steelyard === undefined) return undefined;
  const subject = `The Steelyard metadata in ${printable(path)}`;
  return parseSettings(modelMetadataSchema, metadata.steelyard, subject).encoding;
}

/** Refuses a task that asks for other inputs than the model has. */
function checkInputs(task: Task, table: Table, { features, columns, image }: Encoding): void {
  const index = new NameIndex(features.map(({ name }) => name));
  const featureOf = (name?: string): Encoding['features'][number] | undefined =>
    name === undefined ? undefined : features[index.find(name)[0]];
  for (const key of ['label', 'group', 'rowId', 'ignore'] as const) {
    // The ids of a recommender may be its groups too.
    const input = [task[key]].flat().find((name) => (featureOf(name)?.kind ?? 'id') !== 'id');
    if (input === undefined) continue;
    const use = key === 'ignore' ? 'left out' : `the "${key}" column`;
    throw conflict(`where ${quoted(input)} is an input, so it cannot be ${use}.`, 'Change the task');
  }
  if (task.features && (task.features.length !== columns.length || !task.features.every(featureOf))) {
    throw conflict(`whose inputs are ${quotedList(columns)}.`, 'Remove "features" from the task');
  }
  const notText = [task.text ?? []].flat().find((name) => featureOf(name)?.kind !== 'text');
  if (notText !== undefined) throw conflict(`where ${quoted(notText)} is not text.`, 'Remove it from "text"');
  const number = task.categorical.find((name) => featureOf(name)?.kind === 'number');
  if (number !== undefined) throw conflict(`where ${quoted(number)} is a number.`, 'Remove it from "categorical"');
  for (const [name, values] of Object.entries(task.categories ?? {})) {
    const feature = featureOf(name);
    const known = feature?.kind === 'category' ? feature.values : [];
    const unknown = values.map(String).find((value) => !known.includes(normalizeName(value)));
    if (unknown === undefined) continue;
    throw conflict(`where ${quoted(name)} has no category ${quoted(unknown)}.`, 'Remove it from "categories"');
  }
  if (task.shrink > 1 && task.shrink !== image?.shrink) {
    throw conflict(`where "shrink" is ${image?.shrink ?? 1}.`, 'Remove "shrink" from the task');
  }
  const absent = table.matrix ? [] : columns.filter((name) => !findColumn(table, name));
  if (absent.length > 0) {
    throw conflict(`and ${table.name} lacks its inputs ${quotedList(absent)}.`, 'Add or rename those columns');
  }
}

/** Each output belongs to a class by name, so a name that the model does not know is never matched by position. */
function checkClasses(task: Task, table: Table, seen: string[], classes: string[], rest?: string[]): void {
  const known = rest ? [...rest, classes[1]] : classes;
  const index = new NameIndex(known, valueKey);
  const sources = [
    [table.name, seen],
    ['"classes"', task.classes?.map(String) ?? []],
    ['"positive"', task.positive === undefined ? [] : [String(task.positive)]],
  ] as const;
  for (const [source, names] of sources) {
    const unknown = names.find((name) => index.find(name).length === 0);
    if (unknown === undefined) continue;
    throw conflict(
      `which lacks the class ${quoted(unknown)} of ${source}. ${suggest(unknown, known)}`,
      'If a class was renamed, use its old name, or rename it in place under "classes" in the model.json',
    );
  }
  if (task.positive === undefined) return;
  if (classes.length > 2) throw conflict(`which has ${classes.length} classes.`, 'Remove "positive" from the task');
  if (known[index.find(String(task.positive))[0]] !== classes[1]) {
    throw conflict(`whose positive class is ${quoted(classes[1])}.`, 'Remove "positive" from the task');
  }
}

/** Each output belongs to a label by name, in whatever order the task lists them. */
function keptBinaryLabels(task: Task, table: Table, names: string[], { labels }: Encoding): Encoding['labels'] {
  const fitted = fitLabels(table, names, task);
  if (!labels) return fitted;
  const known = labels.map(({ name }) => name);
  const index = new NameIndex(known);
  if (names.length === known.length && names.every((name) => index.find(name).length > 0)) return labels;
  throw conflict(`whose labels are ${quotedList(known)}.`, 'List the same under "label"');
}

function keptLabels(
  task: Task,
  table: Table,
  stored: Encoding,
): Pick<Encoding, 'label' | 'classes' | 'labels' | 'rest' | 'target'> {
  const kind = labelKindOf(task.objective);
  if (kind === 'none') return { label: null, classes: null };
  const names = labelNames(table, task.label ?? stored.label ?? undefined);
  if (names.length > 1) return { label: null, classes: null, labels: keptBinaryLabels(task, table, names, stored) };
  const column = labelColumn(table, names[0]);
  const label = normalizeName(column.name);
  const { classes, rest, target } = stored;
  if (kind === 'numbers') {
    // The labels of a ranking objective are grades, which must not be shifted.
    const isRanking = createObjective(task.objective).needs?.groups !== undefined && task.objective.loss !== 'squared';
    return { label, classes: null, ...(target && !isRanking && { target }) };
  }
  if (classes === null) return { label, ...fitClasses(table, column, task) };
  const seen = factorize(table, column).names.filter((name) => !isMissing(name, false));
  checkClasses(task, table, seen, classes, rest);
  return { label, classes, ...(rest && { rest }) };
}

/**
 * The encoding of a run that starts from an earlier run's model. Its weights mean nothing under another scale, order
 * of categories or order of classes, so these are kept. The task says only where the labels, groups and ids are.
 */
export function keepEncoding(stored: Encoding, validation: Table, task: Task): { encoding: Encoding; notes: string[] } {
  const { codePage = stored.codePage, decimal = stored.decimal, missing = stored.missing } = task;
  const decoded = resolveCodePage(validation, codePage, [...encodingColumns(stored), ...(stored.classes ?? [])]);
  const table = task.missing ? blankValidation(decoded, task) : blankMissing(decoded, { ...task, missing });
  if (table.rows === 0) throw new SteelyardError(`${table.name} gives no validation rows.`);
  checkInputs(task, table, stored);
  const {
    labels: _labels,
    rest: _rest,
    target: _target,
    group: _group,
    rowId: _rowId,
    graph: _graph,
    ...inputs
  } = stored;
  const encoding: Encoding = {
    ...inputs,
    ...keptLabels(task, table, stored),
    ...(codePage && { codePage }),
    ...(decimal && { decimal }),
    ...(missing && { missing }),
  };
  if (encoding.labels) encoding.version = 3;
  for (const key of ['group', 'rowId'] as const) {
    const name = task[key];
    if (name !== undefined) encoding[key] = normalizeName(requireColumn(table, name, `for "${key}"`).name);
  }
  // Clients are compared with this run's validation rows. The model does not depend on these statistics.
  if (!encoding.image) encoding.summaries = summarizeColumns(table, encoding);

  const kept = [
    stored.image ? 'the size and scaling of its images' : 'its input columns with their scaling and categories',
    ...(encoding.target ? ['the scale of its target'] : []),
    ...(encoding.classes && stored.classes ? [`its classes ${quotedList(encoding.classes)}`] : []),
  ];
  const notes = [`The starting model's encoding is kept: ${kept.join(', and ')}.`];
  if (task.scaling !== 'auto') notes.push('"scaling" has no effect, because the starting model brings its own.');
  if (encoding.label !== null && stored.label !== null && encoding.label !== stored.label) {
    notes.push(`The starting model learned ${quoted(stored.label)}, and now learns ${quoted(encoding.label)}.`);
  }
  const used = new Set([...encodingColumns(encoding), ...task.ignore].map((name) => findColumn(table, name)));
  const unused = table.columns.filter((column) => !used.has(column)).map(({ name }) => name);
  if (!stored.image && !table.matrix && unused.length > 0) {
    notes.push(`Columns left out because the starting model does not take them: ${quotedList(unused)}.`);
  }
  return { encoding, notes };
}
