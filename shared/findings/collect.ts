import * as z from 'zod';
import { type Dataset, selectRows, sliceRows } from '../data/dataset.js';
import type { Encoding } from '../data/encoding.js';
import type { Network } from '../engines/network.js';
import { Random } from '../math/random.js';
import { median } from '../math/statistics.js';
import { indices, mean } from '../math/vectors.js';
import type { Answer, Briefing, Work } from '../round/work.js';
import { inputColumns, inputMoments } from './columns.js';
import {
  type Evidence,
  evidenceSchema,
  type Inspection,
  MAX_EVIDENCE_ROWS,
  MIN_EVIDENCE_ROWS,
  type Repair,
} from './evidence.js';
import { type Proposal, proposeRepairs } from './repairs.js';
import { estimateOf, fitRows, type Inspected, momentsOf, predictsLabels, type RowFit } from './row-fit.js';

/** The inputs of an image or a wide table whose spread is measured. */
const SPREAD_INPUTS = 49;
/** The rows on which repairs are sought and measured. */
const REPAIR_ROWS = 400;

const floats = z.custom<Float32Array>((value) => value instanceof Float32Array);
const inspectionSchema: z.ZodType<Inspection> = z.object({
  weights: floats,
  threshold: z.number(),
  clearThreshold: z.number(),
  reference: evidenceSchema(),
  classLosses: floats,
  columns: floats,
  correlations: z.custom<Uint8Array>((value) => value instanceof Uint8Array),
});

export function readInspection(value: unknown): Inspection | undefined {
  return inspectionSchema.safeParse(value).data;
}

/** Always the same rows in the same random order, so that repeated inspections disclose no further ones. */
export function sampleRows(data: Dataset): Dataset {
  const random = new Random('evidence');
  const order = indices(data.rows);
  const size = Math.min(data.rows, MAX_EVIDENCE_ROWS);
  for (let i = 0; i < size; i++) {
    const other = i + random.below(data.rows - i);
    [order[i], order[other]] = [order[other], order[i]];
  }
  return selectRows({ ...data, groups: undefined, rowIds: undefined }, order.subarray(0, size));
}

export function inputSpread(encoding: Encoding, sample: Dataset): number {
  const width = sample.inputs.length / sample.rows;
  const inputs = inputColumns(encoding, sample).map(({ input }) => input);
  if (inputs.length === 0 && (encoding.image || encoding.features.every(({ kind }) => kind === 'number'))) {
    // The golden ratio matches no period of an image.
    for (let i = 0; i < SPREAD_INPUTS; i++) inputs.push(Math.floor(((i * 0.618034) % 1) * width));
  }
  return median(inputs.map((input) => inputMoments(sample, input)[1])) || 0;
}

function countConfusion({ labels }: Dataset, { predictions }: RowFit, classes: number): Int32Array {
  const counts = new Map<number, number>();
  for (let row = 0; row < labels.length; row++) {
    const cell = labels[row] * classes + predictions[row];
    counts.set(cell, (counts.get(cell) ?? 0) + 1);
  }
  // In a fixed order, since the order of appearance would tell of single rows.
  const cells = [...counts].sort(([a], [b]) => a - b);
  return Int32Array.from(cells.flatMap(([cell, count]) => [Math.floor(cell / classes), cell % classes, count]));
}

type Thresholds = Pick<Inspection, 'threshold' | 'clearThreshold'>;

function countClearErrors(
  { labels }: Dataset,
  logits: Float64Array,
  { threshold, clearThreshold }: Thresholds,
): number {
  const rarer = Number(clearThreshold > threshold);
  return logits.filter((logit, row) => labels[row] !== rarer && Number(logit > clearThreshold) === rarer).length;
}

/** The part of the evidence that depends on the model. */
export function describeFit(
  model: Inspected & Thresholds,
  sample: Dataset,
  fit: RowFit,
): Omit<Evidence, 'expectedLoss' | 'inputSpread' | 'repairs'> {
  const { classes } = model.briefing.encoding;
  const { rows, labels } = sample;
  const common = {
    rows,
    loss: momentsOf(fit.losses),
    ...(fit.logits && { clearErrors: countClearErrors(sample, fit.logits, model) }),
  };
  if (classes) return { ...common, confusion: countConfusion(sample, fit, classes.length) };
  const residual = momentsOf(fit.predictions.map((prediction, row) => labels[row] - prediction));
  return { ...common, target: { label: momentsOf(labels), prediction: momentsOf(fit.predictions), residual } };
}

interface ColumnStudy {
  /** The validation columns that it was made against. */
  readonly key: string;
  readonly inputSpread: number;
  readonly proposals: readonly Proposal[];
}

/** Studying the columns costs more than all the rest, and needs no model. So it is done once for each set of rows. */
const studies: WeakMap<Dataset, ColumnStudy> = new WeakMap();

async function measureRepairs(
  model: Inspected,
  sample: Dataset,
  fit: RowFit,
  proposals: readonly Proposal[],
): Promise<Repair[]> {
  const repairs: Repair[] = [];
  let [data, before] = [sliceRows(sample, 0, REPAIR_ROWS), fit.losses];
  for (const { repair, apply } of proposals) {
    data = apply(data);
    const { losses } = await fitRows(model, data);
    repairs.push({ ...repair, gain: estimateOf(losses.map((loss, row) => before[row] - loss)) });
    before = losses;
  }
  return repairs;
}

export async function collectEvidence(
  network: Network,
  briefing: Briefing,
  data: Dataset,
  inspection: Inspection,
): Promise<Evidence> {
  const { reference, classLosses } = inspection;
  const model = { network, briefing, ...inspection };
  const sample = sampleRows(data);
  const expectedLoss = briefing.encoding.classes
    ? mean(sample.labels.map((label) => classLosses[label]))
    : reference.loss[0];
  const key = inspection.columns.join();
  const known = studies.get(data);
  const study =
    known?.key === key
      ? known
      : {
          key,
          inputSpread: inputSpread(briefing.encoding, sample),
          proposals: proposeRepairs(briefing.encoding, sliceRows(sample, 0, REPAIR_ROWS), inspection),
        };
  studies.set(data, study);
  const fit = await fitRows(model, sample);
  const repairs = await measureRepairs(model, sample, fit, study.proposals);
  return { ...describeFit(model, sample, fit), expectedLoss, inputSpread: study.inputSpread, repairs };
}

/** Adds the evidence that the work asks for, if any: the same on a device and in a simulation. */
export async function withEvidence(
  answer: Answer,
  { rowInspection, weights }: Work,
  { network, briefing }: Pick<Inspected, 'network' | 'briefing'>,
  data: Dataset,
): Promise<Answer> {
  const inspection = rowInspection === undefined ? undefined : readInspection(rowInspection);
  if (!('reply' in answer) || inspection?.weights.length !== weights.length) return answer;
  if (data.rows < MIN_EVIDENCE_ROWS || !predictsLabels(briefing, network, data)) return answer;
  return { reply: { ...answer.reply, rowEvidence: await collectEvidence(network, briefing, data, inspection) } };
}
