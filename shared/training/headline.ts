import type { Choice } from '../components/registry.js';
import { isLabelMetric } from '../metrics/names.js';
import { validationChoice } from '../objectives/validation.js';

/** The metrics that an objective aims at, where that is not the first of those that it computes itself. */
const AIMS: Readonly<Record<string, readonly string[]>> = {
  auc: ['auc'],
  'auc-margin': ['auc'],
  'sht-auc': ['auc'],
  ap: ['averagePrecision'],
  roap: ['averagePrecision'],
  'extreme-multiclass': ['accuracy'],
  dft: ['accuracy'],
  'group-dro': ['worstGroupAccuracy', 'worstGroupLoss'],
};
const COMMON: readonly string[] = ['loss', 'accuracy', 'auc', 'averagePrecision'];

export interface Headline {
  readonly name: string;
  readonly value: number;
}

export interface TaskObjectives {
  readonly objective: Choice;
  readonly validationObjective?: Choice;
}

/** The one metric that a task is judged by: what its objective is a surrogate for, or else accuracy, or else the loss. */
export function headlineMetric(
  task: TaskObjectives,
  metrics: Readonly<Record<string, number | null | undefined>>,
): Headline | undefined {
  const objective = validationChoice(task).name;
  if (objective === 'squared-error' && typeof metrics.loss === 'number') {
    return { name: 'rmse', value: Math.sqrt(metrics.loss) };
  }
  const own = Object.keys(metrics).find((name) => !COMMON.includes(name) && !isLabelMetric(name));
  // Most labels are absent from most rows, so predicting none is already accurate.
  const ofLabels = Object.keys(metrics).some(isLabelMetric) ? 'auc' : undefined;
  const name = [...(AIMS[objective] ?? []), own, ofLabels, 'accuracy', 'loss'].find(
    (key) => key && typeof metrics[key] === 'number',
  );
  return name === undefined ? undefined : { name, value: metrics[name] as number };
}

/** Whether a metric is a score from 0 to 1, of which more is better. */
export function isScore(name: string): boolean {
  return /[aA]ccuracy$|^auc$|Auc$|^pauc(One|Two)Way$|^llpaucNormalized$|^averagePrecision$|^ndcg(AtK)?$|^papAtK$|^recallAt1$/.test(
    name,
  );
}
