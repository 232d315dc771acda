import { type Dataset, selectRows, shuffledUnits } from '../../shared/data/dataset.js';
import { Random } from '../../shared/math/random.js';
import { deviation } from '../../shared/math/statistics.js';
import { mean } from '../../shared/math/vectors.js';
import { createObjective } from '../../shared/objectives/index.js';
import { validationChoice } from '../../shared/objectives/validation.js';
import type { Task } from '../../shared/task/task.js';
import type { Metrics } from '../../shared/training/evaluate.js';
import { headlineMetric, isScore } from '../../shared/training/headline.js';
import type { RunContext } from '../run/context.js';
import type { Evaluator } from './evaluator.js';
import type { BestModel, FederationState, RoundModel } from './state.js';

const MAX_FOLDS = 20;
const MIN_FOLDS = 3;
/** A loss that is lower by less than this share is not worth a change of model, however steady the difference. */
const MIN_RELATIVE_GAIN = 0.02;
/** A model of these first rounds, or of a short run's first tenth, wins on a score only by luck. */
const UNSCORED_ROUNDS = 30;

/** Keeps the running average with the lowest validation loss or the highest score, and judges it against the latest one. */
export class EarlyStopping {
  private folds: Dataset[] | undefined;
  private bestOnFolds: { readonly round: number; readonly metrics: Metrics[] } | undefined;

  constructor(
    private readonly context: RunContext,
    private readonly evaluator: Evaluator,
  ) {}

  /** Takes in the latest running average, whose validation metrics are `metrics`. */
  async observe(state: FederationState, metrics: Metrics): Promise<void> {
    const { round, average, threshold, best } = state;
    const { loss } = metrics;
    const score = stoppingScore(this.context.task, metrics);
    if (score !== undefined && round < Math.min(UNSCORED_ROUNDS, this.context.task.rounds / 10)) return;
    if (best?.score !== undefined && score !== undefined && score < best.score) best.lead = 'clear';
    else if (best !== undefined && (score === undefined || score === best.score) && !(loss < best.loss))
      best.lead = await this.leadOf(best, state, metrics);
    // A last round that is off the schedule is no candidate, so that an extended run equals one that was planned longer.
    else if (round % this.context.task.evaluateEvery === 0 && Number.isFinite(loss)) {
      state.best = {
        round,
        weights: average.slice(),
        threshold,
        loss,
        ...(score !== undefined && { score }),
        lead: 'none',
      };
    } else if (best !== undefined) best.lead = 'none';
  }

  private async leadOf(best: BestModel, state: FederationState, metrics: Metrics): Promise<BestModel['lead']> {
    const { task, validationLoss } = this.context;
    const isLarge = metrics.loss - best.loss > MIN_RELATIVE_GAIN * Math.abs(best.loss);
    if (!isLarge && !isOutOfPatience(task, state)) return 'none';
    // A user's own loss need not depend on the rows, so folds say nothing of its noise.
    if (validationLoss) return 'slight';
    if (this.bestOnFolds?.round !== best.round)
      this.bestOnFolds = { round: best.round, metrics: await this.onFolds(best) };
    const [earlier, latest] = [this.bestOnFolds.metrics, await this.onFolds(latestModel(state))];
    const rise = (name: string): number[] =>
      latest.map((fold, i) => (fold[name] ?? Number.NaN) - (earlier[i][name] ?? Number.NaN)).filter(Number.isFinite);

    // The loss also rises when a model only grows too sure of itself. One standard error of the score is enough to keep it.
    const headline = headlineMetric(task, metrics)?.name ?? '';
    if (tStatistic(rise(isScore(headline) ? headline : 'accuracy')) > 1) return 'none';
    const losses = rise('loss');
    return isLarge && tStatistic(losses) > studentBound(losses.length - 1) ? 'clear' : 'slight';
  }

  private async onFolds({ weights, threshold }: RoundModel): Promise<Metrics[]> {
    this.folds ??= validationFolds(this.context);
    const metrics: Metrics[] = [];
    for (const fold of this.folds) metrics.push(await this.evaluator.metrics(weights, fold, threshold));
    return metrics;
  }
}

/** The score that models are chosen by, if the task asks for that and has one. The loss breaks its ties. */
function stoppingScore(task: Task, metrics: Metrics): number | undefined {
  const { by = 'loss' } = task.earlyStopping || {};
  const name = by === 'metric' ? headlineMetric(task, metrics)?.name : by;
  return name !== undefined && isScore(name) ? (metrics[name] ?? undefined) : undefined;
}

/** Whether `patience` rounds of the objective itself have passed without a better model. */
export function isOutOfPatience(task: Task, { round, best }: FederationState): boolean {
  const { earlyStopping, evaluateEvery, warmUpRounds = 0 } = task;
  if (!earlyStopping || earlyStopping.patience === undefined || best === undefined) return false;
  return round % evaluateEvery === 0 && round - Math.max(best.round, warmUpRounds) >= earlyStopping.patience;
}

/** The latest running average, unless an earlier one is clearly better, or is better and has ended the run. */
export function bestModel(task: Task, state: FederationState): RoundModel {
  const { best } = state;
  const wins = best?.lead === 'clear' || (best?.lead === 'slight' && isOutOfPatience(task, state));
  return best && wins ? best : latestModel(state);
}

/** The best model, unless the task asks for the last. `averaging: 0` does so too, where no `patience` is given. */
export function modelToExport(task: Task, state: FederationState): RoundModel {
  const { earlyStopping, averaging } = task;
  const wantsLast = !earlyStopping || (averaging === 0 && earlyStopping.patience === undefined);
  return wantsLast ? latestModel(state) : bestModel(task, state);
}

function latestModel({ round, average, threshold }: FederationState): RoundModel {
  return { round, weights: average, threshold };
}

/**
 * Deals the validation rows into folds. For a mean over rows, the folds' paired differences estimate the paired
 * standard error over rows, and they also serve objectives that couple rows. Those need both classes in each fold.
 */
function validationFolds({ task, validation }: RunContext): Dataset[] {
  const { labels, groups, imageShape } = validation;
  const units = shuffledUnits(validation, new Random(task.seed, 'folds'));
  let count = Math.min(MAX_FOLDS, units.length);
  if (createObjective(validationChoice(task)).needs?.twoClasses && labels.length === validation.rows) {
    const positives = labels.filter((label) => label > 0).length;
    count = Math.min(count, positives, labels.length - positives);
    units.sort(([a], [b]) => labels[a] - labels[b]);
  } else if (groups && units.length === validation.rows) units.sort(([a], [b]) => groups[a] - groups[b]);
  return Array.from({ length: count }, (_, fold) => ({
    ...selectRows(validation, units.filter((_unit, i) => i % count === fold).flat()),
    imageShape,
  }));
}

/** The mean in standard errors, and NaN where there are too few values to tell. */
function tStatistic(values: readonly number[]): number {
  return values.length < MIN_FOLDS ? Number.NaN : (mean(values) * Math.sqrt(values.length)) / deviation(values);
}

/** The 97.5% quantile of Student's t, by the first terms of its series. */
function studentBound(degrees: number): number {
  return 1.96 + 2.37 / degrees + 2.82 / degrees ** 2 + 2.56 / degrees ** 3;
}
