import { gather, scatter } from '../math/gather.js';
import type { LocalSteps } from '../optimizers/local.js';
import { BatchLoss } from './batch-loss.js';

/**
 * One local step on only the weights that the loss's pass reads. The other weights keep their values and their
 * optimizer state, as in the book's Algorithm 26 and PyTorch's SparseAdam.
 */
export async function sparseStep(optimizer: LocalSteps, w: Float32Array, loss: BatchLoss): Promise<void> {
  const { batch, sparse } = await loss.pass();
  if (!sparse) throw new Error('This pass reads every weight.');
  const { state } = optimizer;
  const vectors = (): [string, Float32Array][] =>
    Object.entries(state).filter((entry): entry is [string, Float32Array] => entry[1] instanceof Float32Array);
  const whole = new Map(vectors());
  for (const [name, vector] of whole) state[name] = gather(vector, sparse.places);

  const before = gather(w, sparse.places);
  const part = before.slice();
  const partLoss = new BatchLoss(sparse.network, { ...loss.objective, pass: undefined }, batch, loss.state);
  await optimizer.step(part, partLoss);
  partLoss.commit();

  for (let i = 0; i < part.length; i++) part[i] = before[i] + sparse.lrFactors[i] * (part[i] - before[i]);
  scatter(w, sparse.places, part);
  for (const [name, vector] of vectors()) {
    state[name] = scatter(whole.get(name) ?? new Float32Array(w.length), sparse.places, vector);
  }
}
