import { isRecord } from '../../../shared/guards.js';
import { resolveTask, type Task } from '../../../shared/task/task.js';
import { printable, quoted } from '../../../shared/text.js';

/** Keys that may differ on a resumed run: files are compared by content, and the rest leave past rounds as they are. */
const MAY_CHANGE =
  /^(\$schema|validation|test|model\.path|simulation|rounds|earlyStopping|participation\.(deadline|grace)Seconds)($|\.)/;
const COMPONENTS = ['model', 'strategy', 'objective', 'optimizer'] as const;

/** Maps each dotted key to its value as JSON. */
function valuesByPath(value: unknown, key = '', found: Map<string, string> = new Map()): Map<string, string> {
  if (isRecord(value)) {
    for (const [name, entry] of Object.entries(value)) valuesByPath(entry, key === '' ? name : `${key}.${name}`, found);
  } else if (value !== undefined) found.set(key, JSON.stringify(value));
  return found;
}

/** The default task with the same components as `task`, leaving out any that has a required option. */
function defaultsFor(task: Task): Task {
  const names: Record<string, string> = {};
  for (const key of COMPONENTS) {
    try {
      resolveTask({ ...names, [key]: task[key].name });
      names[key] = task[key].name;
    } catch {
      // A component with a required option has no defaults of its own: all its keys count as chosen.
    }
  }
  // Naming the default optimizer would switch off the defaults that follow from the objective and the rounds.
  const optimizer = names.optimizer === resolveTask({}).optimizer.name ? undefined : names.optimizer;
  return resolveTask({ ...names, optimizer, rounds: task.rounds, serverOptimizer: task.serverOptimizer?.name });
}

/** The keys whose values differ from this release's defaults. */
export function nonDefaultKeys(task: Task): string[] {
  const defaults = valuesByPath(defaultsFor(task));
  const plain = resolveTask({});
  for (const key of COMPONENTS) defaults.set(`${key}.name`, JSON.stringify(plain[key].name));
  defaults.set('rounds', JSON.stringify(plain.rounds));
  defaults.delete('serverOptimizer.name');
  return [...valuesByPath(task)].filter(([key, value]) => defaults.get(key) !== value).map(([key]) => key);
}

/** What the user changed, in words. A key that was left to its default both times is no change, whatever the default. */
export function taskChanges(stored: Task, storedKeys: readonly string[], given: Task): string[] {
  const [before, now] = [valuesByPath(stored), valuesByPath(given)];
  const shown = (value: string | undefined): string => printable(value?.slice(0, 80) ?? 'unset');
  return [...new Set([...storedKeys, ...nonDefaultKeys(given)])]
    .filter((key) => !MAY_CHANGE.test(key) && before.get(key) !== now.get(key))
    .map((key) => `${quoted(key)} was ${shown(before.get(key))} and is now ${shown(now.get(key))}`);
}

/** The stored task, with what may change taken from the given one. */
export function resumedTask(stored: Task, storedKeys: readonly string[], given: Task): Task {
  const chosen = new Set([...storedKeys, ...nonDefaultKeys(given)]);
  const { deadlineSeconds, graceSeconds } = given.participation;
  return {
    ...stored,
    validation: given.validation,
    test: given.test,
    model: 'path' in given.model ? given.model : stored.model,
    rounds: chosen.has('rounds') ? given.rounds : stored.rounds,
    earlyStopping: [...chosen].some((key) => key.startsWith('earlyStopping'))
      ? given.earlyStopping
      : stored.earlyStopping,
    participation: { ...stored.participation, deadlineSeconds, graceSeconds },
  };
}
