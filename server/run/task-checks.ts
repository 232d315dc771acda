import { resolveCodePage } from '../../shared/data/code-page.js';
import type { Dataset } from '../../shared/data/dataset.js';
import { labelNames } from '../../shared/data/fit-labels.js';
import type { Encoding, Table } from '../../shared/data/index.js';
import { findColumn, requireColumn } from '../../shared/data/table.js';
import type { Network } from '../../shared/engines/network.js';
import { SteelyardError } from '../../shared/errors.js';
import { isRecord } from '../../shared/guards.js';
import { Random } from '../../shared/math/random.js';
import { sum } from '../../shared/math/vectors.js';
import { createObjective, labelKindOf } from '../../shared/objectives/index.js';
import { drawBatch } from '../../shared/objectives/sampling.js';
import { validationChoice } from '../../shared/objectives/validation.js';
import { fedavg } from '../../shared/strategies/fedavg.js';
import { suggest } from '../../shared/suggest.js';
import { SCORING_STRATEGIES } from '../../shared/task/secure-aggregation-pairings.js';
import type { Task } from '../../shared/task/task.js';
import { quoted, quotedList } from '../../shared/text.js';

/** The weight of each client id, where the task fixes them. */
export function fixedWeights({ strategy }: Task): Map<string, number> | undefined {
  if (strategy.name !== fedavg.name || !isRecord(strategy.weighting)) return undefined;
  return new Map(Object.entries(strategy.weighting).map(([id, weight]) => [id, Number(weight)]));
}

export function hasColumn(table: Table, name: string, { codePage }: Task): boolean {
  return findColumn(resolveCodePage(table, codePage, [name]), name) !== undefined;
}

function checkMultiLabel({ objective, validationObjective = objective }: Task): void {
  for (const choice of [objective, validationObjective]) {
    const { needs, pooling } = createObjective(choice);
    if (needs?.multiLabel) continue;
    const option = choice.classWeights ? ' with "classWeights"' : pooling ? ' with a pooled scope' : '';
    throw new SteelyardError(
      `The objective ${quoted(choice.name)}${option} takes one label a row, and "label" lists several. ` +
        'Use "cross-entropy", "auc", "auc-margin" or "ap", without class weights or pooling.',
    );
  }
}

/** Refuses options that name what the validation table does not have, and which would otherwise do nothing. */
export function checkOptions(task: Task, table: Table): void {
  const weights = fixedWeights(task);
  if (weights && ![...weights.values()].some((weight) => weight > 0)) {
    throw new SteelyardError('"strategy.weighting" gives no client a weight above 0, so nothing would be trained.');
  }
  const label = labelNames(resolveCodePage(table, task.codePage, [task.label ?? []].flat()), task.label);
  if (label.length > 1) checkMultiLabel(task);
  for (const key of ['positive', 'classes'] as const) {
    if (task[key] === undefined || labelKindOf(task.objective) !== 'numbers') continue;
    throw new SteelyardError(
      `The objective ${quoted(task.objective.name)} predicts a number, so there are no classes. Remove "${key}".`,
    );
  }
  // The columns of a flat matrix get their names only when the encoding is fitted.
  if (table.matrix?.shape.length === 1) return;
  const { text, features, ignore, categorical, categories = {}, missing = [] } = task;
  const named = {
    label,
    text,
    features,
    ignore,
    categorical,
    categories: Object.keys(categories),
    missing: Array.isArray(missing) ? [] : Object.keys(missing),
  };
  for (const [key, value] of Object.entries(named)) {
    const names = [value ?? []].flat();
    if (table.matrix && key === 'label') continue;
    if (table.matrix && names.length > 0) {
      throw new SteelyardError(`${table.name} holds images, so it has no column ${quoted(names[0])}. Remove "${key}".`);
    }
    const absent = names.find((name) => !hasColumn(table, name, task));
    if (absent !== undefined) requireColumn(table, absent, key === 'label' ? 'for the labels' : `for "${key}"`);
  }
}

/** The most numbers that a client reports of one vector in a round, under secure aggregation. */
const REPORTED_NUMBERS = 4;

/** Refuses a model whose updates one round's numbers give away, and warns where those of the whole run might. */
export function checkMaskedModel(task: Task, layerSizes: readonly number[], onNote?: (note: string) => void): void {
  if (!task.secureAggregation) return;
  const size = sum(layerSizes);
  if (size <= REPORTED_NUMBERS) {
    throw new SteelyardError(
      `"secureAggregation" cannot hide the updates of a model with ${size} weights: ` +
        `each client reports up to ${REPORTED_NUMBERS} numbers about its update. Use a larger model.`,
    );
  }
  if (!task.privacy && size <= 2 * task.rounds && SCORING_STRATEGIES.includes(task.strategy.name)) {
    onNote?.(
      `The model has only ${size} weights, and each client reports dot products in each of ${task.rounds} rounds. ` +
        'From these the coordinator could estimate its usual update, despite the masks. Row-level "privacy" bounds what that reveals.',
    );
  }
}

/** Refuses a model that the objective cannot take apart, before any client has to. */
export async function checkPass(task: Task, network: Network, validation: Dataset): Promise<void> {
  const objective = createObjective(task.objective);
  await objective.pass?.(network, drawBatch(objective, validation, task.batchSize, new Random('check')));
}

/** Refuses validation rows on which the task's objectives are undefined. */
export function checkValidation(task: Task, { classes }: Encoding, validation: Dataset, file: string): void {
  const validationObjective = validationChoice(task);
  const known = validation.groupNames ?? [];
  for (const choice of [task.objective, validationObjective]) {
    const { needs } = createObjective(choice);
    if (needs?.twoClasses && classes !== null && classes.length > 2) {
      throw new SteelyardError(
        `The objective ${quoted(choice.name)} needs two classes, and ${file} has ${quotedList(classes)}. ` +
          'Set one against the rest with --positive CLASS.',
      );
    }
    if (needs?.manyClasses && Number(classes?.length) < 3) {
      throw new SteelyardError(
        `The objective ${quoted(choice.name)} needs more than two classes. Use "cross-entropy".`,
      );
    }
    const unknown = needs?.groupNames?.find((name) => !known.includes(name));
    if (unknown !== undefined) {
      throw new SteelyardError(
        `The objective names the group ${quoted(unknown)}, which ${file} lacks. ${suggest(unknown, known)}`,
      );
    }
  }
  const reason = createObjective(validationObjective).decline?.(validation);
  if (reason !== undefined) {
    throw new SteelyardError(`${file} cannot validate the objective ${quoted(validationObjective.name)}: ${reason}.`);
  }
}
