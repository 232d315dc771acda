import { Trainer } from '../../client-sdk/training/trainer.js';
import { Federation } from '../../server/federation/federation.js';
import { runRounds } from '../../server/federation/run-rounds.js';
import { createRunContext } from '../../server/run/context.js';
import { tableFrom } from '../../shared/data/index.js';
import { Random } from '../../shared/math/random.js';
import { resolveTask, type TaskInput } from '../../shared/task/task.js';

const FEATURES = 3;
const ROWS = 24;

function drawRows(id: string) {
  const random = new Random('regression', id);
  const truth = Array.from({ length: FEATURES }, (_, k) => k - 1 + 0.5 * random.normal());
  const x = Array.from({ length: ROWS }, () => truth.map(() => Math.fround(random.normal())));
  const y = x.map((row) =>
    Math.fround(row.reduce((total, value, k) => total + value * truth[k], 0.3 * random.normal())),
  );
  return { x, y, data: { rows: ROWS, inputs: Float32Array.from(x.flat()), labels: Float32Array.from(y) } };
}

/** A strongly convex federation: linear least squares on full batches, so that everything has a closed form. */
export async function leastSquares(ids: string[], settings: TaskInput, briefed: object = {}) {
  const validation = drawRows('validation');
  const task = resolveTask({ model: 'linear', objective: 'squared-error', label: 'y', scaling: 'none', ...settings });
  const rows = validation.x.map(([a, b, c], row) => ({ a, b, c, y: validation.y[row] }));
  const context = await createRunContext(task, await tableFrom(rows, 'validation'));
  const federation = await Federation.create(context);
  federation.admit(ids);
  const trainer = new Trainer(context.network, { ...context.briefing.task, ...briefed });
  const states = new Map();
  const run = (onRound = () => {}, isAvailable = (_id: string, _round: number) => true) =>
    runRounds(
      federation,
      {
        isAvailable,
        async collect(round) {
          for (const [id, work] of round.work) {
            const { outcome, state } = await trainer.train(
              { id, data: drawRows(id).data, state: states.get(id) },
              work,
            );
            states.set(id, state);
            round.receive(id, round.number, outcome);
          }
        },
        onMissedQuorum: () => Promise.reject(new Error('fell short')),
      },
      onRound,
    );
  return { federation, run, validation: quadratic(validation), clients: ids.map(drawRows).map(quadratic) };
}

/** mean (x . w + bias - y)^2 has the gradient H w - b. */
function quadratic({ x, y }: { x: number[][]; y: number[] }) {
  const rows = x.map((row) => [...row, 1]);
  const H = rows[0].map((_, i) => rows[0].map((_, j) => (2 * rows.reduce((t, row) => t + row[i] * row[j], 0)) / ROWS));
  const b = rows[0].map((_, i) => (2 * rows.reduce((t, row, r) => t + row[i] * y[r], 0)) / ROWS);
  const times = (v: ArrayLike<number>) => H.map((row) => inner(row, v));
  return { H, b, times, gradient: (w: ArrayLike<number>) => times(w).map((value, i) => value - b[i]) };
}

export const inner = (a: number[], b: ArrayLike<number>) => a.reduce((total, value, i) => total + value * b[i], 0);

/** Gauss-Jordan elimination, for positive definite matrices. */
export function solve(matrix: number[][], right: number[]) {
  let rows = matrix.map((row, i) => [...row, right[i]]);
  for (let p = 0; p < rows.length; p++) {
    const pivot = rows[p].map((value) => value / rows[p][p]);
    rows = rows.map((row, i) => (i === p ? pivot : row.map((value, j) => value - row[p] * pivot[j])));
  }
  return rows.map((row) => row[rows.length]);
}
