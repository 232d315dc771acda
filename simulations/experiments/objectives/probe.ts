/** The contrastive objectives as their papers judge them: by a linear classifier on the embeddings of a few labelled rows. */

import type { Dataset } from '../../../shared/data/dataset.js';
import { markdownTable } from '../../../shared/format.js';
import { Random } from '../../../shared/math/random.js';
import { softmax } from '../../../shared/math/softmax.js';
import { addScaled, dot, mean, norm, scale } from '../../../shared/math/vectors.js';
import type { TaskInput } from '../../../shared/task/task.js';
import { fashionMnist } from '../../datasets.js';
import { readImages } from './scenarios.js';
import { train, withModel } from './trained.js';

const CLASSES = 10;
const LABEL_COUNTS: readonly number[] = [50, 500];
const DRAWS = 3;
const TEST_ROWS = 3000;
const [PROBE_STEPS, PROBE_LR] = [200, 10];

/** Each row centred and of length 1, and then a 1 for the bias. */
function probeInputs(values: Float32Array, rows: number): Float64Array[] {
  const width = values.length / rows;
  const all = Array.from({ length: rows }, (_, row) => values.subarray(row * width, (row + 1) * width));
  const centre = new Float64Array(width);
  for (const row of all) addScaled(centre, 1 / rows, row);
  return all.map((row) => {
    const centred = centre.map((value, i) => row[i] - value);
    scale(centred, 1 / norm(centred));
    return Float64Array.of(...centred, 1 / 2);
  });
}

/** The accuracy on the first `TEST_ROWS` of softmax regression that was fitted to `labelled`. */
function probe(inputs: readonly Float64Array[], labels: Float32Array, labelled: readonly number[]): number {
  const weights = Array.from({ length: CLASSES }, () => new Float64Array(inputs[0].length));
  const logits = (row: number): Float64Array => Float64Array.from(weights, (own) => dot(own, inputs[row]));
  for (let step = 0; step < PROBE_STEPS; step++) {
    for (const [i, p] of labelled.map(logits).entries()) {
      softmax(p, 0, p);
      p[labels[labelled[i]]]--;
      for (const [k, own] of weights.entries())
        addScaled(own, (-PROBE_LR * p[k]) / labelled.length, inputs[labelled[i]]);
    }
  }
  return mean(
    labels.slice(0, TEST_ROWS).map((label, row) => {
      const own = logits(row);
      return Number(own[label] === Math.max(...own));
    }),
  );
}

function accuracies(values: Float32Array, { rows, labels }: Dataset): string[] {
  const inputs = probeInputs(values, rows);
  return LABEL_COUNTS.map((count) => {
    const draws = Array.from({ length: DRAWS }, (_, draw) => {
      const labelled = Array.from(new Random(draw, 'probe').sample(rows - TEST_ROWS, count), (row) => TEST_ROWS + row);
      return probe(inputs, labels, labelled);
    });
    return (100 * mean(draws)).toFixed(1);
  });
}

export async function probeTable(): Promise<string> {
  const { train: images, test } = fashionMnist();
  const simulation = { train: images, partition: 'iid' };
  const task: TaskInput = {
    shrink: 2,
    participation: { size: 2 },
    rounds: 150,
    evaluateEvery: 50,
    strategy: 'fedavg',
    simulation,
  };
  const labelled = await readImages(test);
  const rows = [['Pixels', ...accuracies(labelled.inputs, labelled)]];
  for (const objective of ['sogclr', 'isogclr']) {
    for (const optimizer of ['sgd', 'adam']) {
      const { path } = await train({ ...task, objective, optimizer });
      const embeddings = await withModel(path, async ({ network, weights, read }) =>
        network.outputs(weights, { inputs: (await read(test)).inputs }),
      );
      rows.push([`\`${objective}\`, \`${optimizer}\``, ...accuracies(embeddings, labelled)]);
    }
  }
  return markdownTable(['Inputs of the probe', ...LABEL_COUNTS.map((count) => `${count} labels`)], rows);
}
