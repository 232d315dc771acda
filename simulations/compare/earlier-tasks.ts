import { isDeepStrictEqual } from 'node:util';
import { strategies } from '../../shared/strategies/index.js';
import { resolveTask, type Task } from '../../shared/task/task.js';

/** The options and defaults of releases up to store format 2, in their order. */
const EARLIER_OPTIONS: Readonly<Record<string, Readonly<Record<string, number>>>> = {
  'primal-dual': {
    tolerance: 0.7,
    trustLr: 0.3,
    dualLr: 0.5,
    damping: 0.01,
    radius: 10,
    productEvery: 1,
    shareCap: 4,
    moveCap: 3,
  },
  'first-order': { tolerance: 0.7, trustLr: 0.3, shareCap: 4, moveCap: 3 },
};

/** The strategy as an earlier release resolved the same settings. One that uses a later option had no such form. */
function earlierStrategy(strategy: Task['strategy']): Task['strategy'] {
  const { name } = strategy;
  if (!Object.hasOwn(EARLIER_OPTIONS, name)) return strategy;
  const defaults = strategies.parse(name);
  const chosen = Object.entries(strategy).filter(([key, value]) => value !== defaults[key]);
  return { name, ...EARLIER_OPTIONS[name], ...Object.fromEntries(chosen) };
}

/** The task without the defaults for ranking, if it has them. Its pair loss may have been a default too, or chosen. */
function withoutRankingDefaults(task: Task): Task[] {
  const { warmUpRounds, optimizer, earlyStopping: given, objective, ...rest } = task;
  if (warmUpRounds === undefined) return [];
  const stopping = given && given.by !== undefined && given.patience === undefined ? undefined : given;
  if (stopping && stopping.by !== undefined) return [];
  const { surrogate: _surrogate, scores: _scores, margin: _margin, scale: _scale, ...open } = objective;
  return [objective, open, { ...objective, l2: undefined }, { ...open, l2: undefined }]
    .map((choice) => ({ ...rest, objective: choice, earlyStopping: stopping }))
    .filter((file) => isDeepStrictEqual(resolveTask(file), resolveTask(task)))
    .map((file) => resolveTask({ ...file, earlyStopping: stopping ?? {}, optimizer: optimizer.name }));
}

/** What earlier releases made of the same task file, so that a comparison finds the runs that they stored. */
export function earlierTasks(task: Task): object[] {
  return [task, ...withoutRankingDefaults(task)].flatMap((same) => {
    const earlier = { ...same, strategy: earlierStrategy(same.strategy) };
    const { earlyStopping, ...withoutStopping } = earlier;
    // Release 0.1.0 never stopped early.
    return earlyStopping !== false && earlyStopping.patience !== undefined ? [earlier] : [earlier, withoutStopping];
  });
}
