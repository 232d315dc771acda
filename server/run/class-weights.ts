import { type Choice, optionsOf } from '../../shared/components/registry.js';
import type { Dataset } from '../../shared/data/dataset.js';
import type { Encoding } from '../../shared/data/index.js';
import { NameIndex, valueKey } from '../../shared/data/names.js';
import { SteelyardError } from '../../shared/errors.js';
import { sum } from '../../shared/math/vectors.js';
import { crossEntropy } from '../../shared/objectives/cross-entropy.js';
import { suggest } from '../../shared/suggest.js';
import type { Task } from '../../shared/task/task.js';
import { quoted, quotedList } from '../../shared/text.js';

type ClassWeights = 'balanced' | number[] | Record<string, number>;

export function hasClassWeights(choice: Choice | undefined): choice is Choice {
  return choice?.name === crossEntropy.name && choice.classWeights !== undefined;
}

function inClassOrder(given: ClassWeights, classes: readonly string[], counts: readonly number[]): number[] {
  if (given === 'balanced') {
    const absent = classes.filter((_, k) => counts[k] === 0);
    if (absent.length === 0) return counts.map((count) => 1 / count);
    throw new SteelyardError(
      `"classWeights" cannot be "balanced": no validation row is of ${quotedList(absent)}. Give the weights by name.`,
    );
  }
  if (Array.isArray(given)) {
    if (given.length === classes.length) return given;
    throw new SteelyardError(`"classWeights" needs one weight for each of ${quotedList(classes)}.`);
  }
  const index = new NameIndex(classes, valueKey);
  const weights = new Map<number, number>();
  for (const [name, weight] of Object.entries(given)) {
    const [k] = index.find(name);
    if (k === undefined) {
      throw new SteelyardError(`"classWeights" names the unknown class ${quoted(name)}. ${suggest(name, classes)}`);
    }
    if (weights.has(k)) throw new SteelyardError(`"classWeights" names ${quoted(classes[k])} twice. Keep one.`);
    weights.set(k, weight);
  }
  return classes.map((_, k) => weights.get(k) ?? 1);
}

/**
 * The task with its class weights as every party uses them: in the order of the classes, and scaled so that their mean
 * over the validation rows is 1. Only their ratios then matter, and the step size keeps its meaning.
 */
export function resolveClassWeights(
  task: Task,
  { classes }: Encoding,
  validation: Dataset,
  onNote?: (note: string) => void,
): Task {
  const resolved = { ...task };
  for (const key of ['objective', 'validationObjective'] as const) {
    const choice = task[key];
    if (classes === null || !hasClassWeights(choice)) continue;
    const given = optionsOf(crossEntropy, choice).classWeights as ClassWeights;
    const counts = classes.map(() => 0);
    for (const label of validation.labels) counts[label]++;
    const weights = inClassOrder(given, classes, counts);
    const mean = sum(weights.map((weight, k) => weight * counts[k])) / validation.rows;
    if (mean === 0) throw new SteelyardError('"classWeights" gives every validation row the weight 0. Raise one.');
    if (given === 'balanced' && Math.max(...counts) - Math.min(...counts) <= 1) {
      onNote?.('The validation rows are balanced already, so "balanced" changes nothing. Give "classWeights" by name.');
    }
    resolved[key] = { ...choice, classWeights: weights.map((weight) => weight / mean) };
  }
  return resolved;
}
