import { count, fraction, nonNegative } from '../components/fields.js';
import { type Component, type OptionShape, type OptionsOf, Registry } from '../components/registry.js';

export interface Schedule<Shape extends OptionShape = OptionShape> extends Component<Shape> {
  readonly needsTotal?: boolean;
  /** The factor on the step size, `done` steps after the warm-up, of the `total` that follow it. */
  factor(done: number, total: number, options: OptionsOf<Shape>): number;
}

const warmupSteps = nonNegative(0, 'Steps of a linear rise that comes first.');
const floor = fraction(0, 'The factor at the end.');

function schedule<Shape extends OptionShape>(definition: Schedule<Shape>): Schedule {
  return { ...definition, options: { ...definition.options, warmupSteps } } as Schedule;
}

export const schedules: Registry<Schedule> = new Registry('schedule', [
  schedule({ name: 'constant', summary: 'No decay.', options: {}, factor: () => 1 }),
  schedule({
    name: 'linear',
    summary: 'Falls in a straight line.',
    options: { floor },
    needsTotal: true,
    factor: (done, total, { floor }) => 1 - (1 - floor) * Math.min(1, done / total),
  }),
  schedule({
    name: 'cosine',
    summary: 'Falls along half a cosine wave.',
    options: { floor },
    needsTotal: true,
    factor: (done, total, { floor }) => 1 - (1 - floor) * Math.sin((Math.PI / 2) * Math.min(1, done / total)) ** 2,
  }),
  schedule({
    name: 'step',
    summary: 'Falls in stages.',
    options: { every: count(1000, 'Steps in a stage.'), factor: fraction(0.1, 'Applied after each stage.') },
    factor: (done, _total, { every, factor }) => factor ** Math.floor(done / every),
  }),
]);

/** The factor after `elapsed` steps of `total`, for a choice that was checked. */
export function scheduleFactor(
  choice: { name: string; warmupSteps?: unknown },
  elapsed: number,
  total: number,
): number {
  const warmup = Number(choice.warmupSteps);
  if (elapsed < warmup) return Math.min(1, (elapsed + 1) / warmup);
  return schedules.get(choice.name).factor(elapsed - warmup, Math.max(1, total - warmup), choice);
}
