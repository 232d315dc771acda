import * as Plot from '@observablehq/plot';
import { markdownTable } from '../../../../shared/format.js';
import { Random } from '../../../../shared/math/random.js';
import { indices, mean } from '../../../../shared/math/vectors.js';
import { publish } from '../../../support/publish.js';
import { cached } from '../../support/cache.js';
import { saveFigure } from '../../support/figure.js';
import { METHODS } from './methods.js';
import { CLIENTS, drawProblem, evaluateExactly, type ToyProblem } from './problem.js';
import { ToyRound, type ToySetting } from './sample.js';

const ITERATIONS = 300;
const EVALUATE_EVERY = 20;
const INNER_STEPS: readonly number[] = [1, 5, 10];
const PROBLEMS = 20;
/** Rates are chosen on problems of their own. */
const TUNING_SEEDS: readonly number[] = [100, 101, 102];
const RATES: readonly Rates[] = [0.02, 0.05].flatMap((wRate) =>
  [0.001, 0.003, 0.01, 0.03].map((xRate) => ({ wRate, xRate })),
);
const SETTINGS: Readonly<Record<string, ToySetting>> = {
  exact: { noise: 0, participation: 1 },
  noisy: { noise: 0.5, participation: 0.5 },
};

interface Rates {
  readonly wRate: number;
  readonly xRate: number;
}

export interface ToyTrial extends Rates {
  readonly method: string;
  readonly setting: ToySetting;
  readonly K: number;
}

interface CurvePoint {
  readonly iteration: number;
  readonly value: number;
  readonly stationarity: number;
}

const problems: Map<number, ToyProblem> = new Map();

/** One method on one problem. Should its x stop being finite, the last finite x stands. */
export async function runTrial({ method, setting, ...rest }: ToyTrial, seed: number): Promise<CurvePoint[]> {
  const problem = problems.get(seed) ?? drawProblem(seed);
  problems.set(seed, problem);
  const random = new Random(seed, 'toy run');
  const x = new Float64Array(CLIENTS).fill(1 / CLIENTS);
  const iterate = METHODS[method]({ ...rest, x, random, draw: () => new ToyRound(problem, setting, random) });
  const curve: CurvePoint[] = [];
  const lastValid = x.slice();
  for (let iteration = 0; iteration <= ITERATIONS; iteration++) {
    if (iteration > 0) await iterate();
    if (Math.abs(mean(x) * CLIENTS - 1) < 1e-6) lastValid.set(x);
    if (iteration % EVALUATE_EVERY !== 0) continue;
    const { value, stationarity } = evaluateExactly(problem, lastValid);
    curve.push({ iteration, value, stationarity });
  }
  return curve;
}

function meanCurve(trial: ToyTrial, seeds: readonly number[]): Promise<CurvePoint[]> {
  return cached('paper-toy', { trial, seeds, ITERATIONS }, async () => {
    const curves: CurvePoint[][] = [];
    for (const seed of seeds) curves.push(await runTrial(trial, seed));
    return curves[0].map(({ iteration }, i) => ({
      iteration,
      value: mean(curves.map((curve) => curve[i].value)),
      stationarity: mean(curves.map((curve) => curve[i].stationarity)),
    }));
  });
}

async function tunedCurve(method: string, setting: ToySetting, K: number): Promise<CurvePoint[]> {
  let best = { rates: RATES[0], value: Number.POSITIVE_INFINITY };
  for (const rates of RATES) {
    const [{ value }] = (await meanCurve({ method, setting, K, ...rates }, TUNING_SEEDS)).slice(-1);
    if (value < best.value) best = { rates, value };
  }
  console.error(`toy, ${method}, noise ${setting.noise}, K ${K}: ${JSON.stringify(best.rates)}`);
  return meanCurve({ method, setting, K, ...best.rates }, [...indices(PROBLEMS)]);
}

export async function toyExperiment(page: string): Promise<void> {
  const points: (CurvePoint & { method: string; setting: string; K: number })[] = [];
  for (const [setting, conditions] of Object.entries(SETTINGS)) {
    for (const K of INNER_STEPS) {
      for (const method of Object.keys(METHODS)) {
        points.push(...(await tunedCurve(method, conditions, K)).map((point) => ({ ...point, method, setting, K })));
      }
    }
  }
  const last = points.filter(({ iteration }) => iteration === ITERATIONS);
  const rows = Object.keys(SETTINGS).flatMap((setting) =>
    INNER_STEPS.map((K) => {
      const cells = last.filter((point) => point.setting === setting && point.K === K);
      return [
        setting,
        String(K),
        ...cells.map((cell) => `${cell.value.toFixed(3)} (${cell.stationarity.toExponential(0)})`),
      ];
    }),
  );
  const table = markdownTable(['Setting', 'K', ...Object.keys(METHODS)], rows);
  publish(page, 'toy', `${table}\n\nEqual weights give ${points[0].value.toFixed(3)}.`);
  for (const y of ['value', 'stationarity'] as const) {
    saveFigure(`docs/figures/toy-${y}.svg`, Object.keys(METHODS), {
      height: 440,
      marginTop: 56,
      marginLeft: 56,
      marginRight: 50,
      x: { label: 'outer iteration', ticks: 3 },
      y: y === 'value' ? { label: 'f0(w*(x))', grid: true } : { label: y, type: 'log', grid: true },
      fx: { label: null, tickFormat: (K: number) => `K = ${K}` },
      fy: { label: null },
      marks: [
        Plot.line(points, { x: 'iteration', y, stroke: 'method', fx: 'K', fy: 'setting' }),
        Plot.frame({ stroke: '#ccc' }),
      ],
    });
  }
}
