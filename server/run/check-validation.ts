import type { Dataset, Encoding } from '../../shared/data/index.js';
import { SteelyardError } from '../../shared/errors.js';
import { createObjective } from '../../shared/objectives/index.js';
import { validationChoice } from '../../shared/objectives/validation.js';
import { suggest } from '../../shared/suggest.js';
import type { Task } from '../../shared/task/task.js';
import { quoted, quotedList } from '../../shared/text.js';

/** Refuses validation rows on which the task's objectives are undefined. */
export function checkValidation(task: Task, { classes }: Encoding, validation: Dataset, file: string): void {
  const own = validationChoice(task);
  for (const choice of [task.objective, own]) {
    if (!(createObjective(choice).needs?.twoClasses && classes !== null && classes.length > 2)) continue;
    throw new SteelyardError(
      `The objective ${quoted(choice.name)} needs two classes, and ${file} has ${quotedList(classes)}. ` +
        'Set one against the rest with --positive CLASS.',
    );
  }
  const known = validation.groupNames ?? [];
  const unknown = createObjective(task.objective).needs?.groupNames?.find((name) => !known.includes(name));
  if (unknown !== undefined) {
    throw new SteelyardError(
      `The objective names the group ${quoted(unknown)}, which ${file} lacks. ${suggest(unknown, known)}`,
    );
  }
  const reason = createObjective(own).decline?.(validation);
  if (reason !== undefined) {
    throw new SteelyardError(`${file} cannot validate the objective ${quoted(own.name)}: ${reason}.`);
  }
}
