import { existsSync } from 'node:fs';
import { basename, dirname, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { readLabelledTable } from '../server/run/context.js';
import { jsonFile, writeRunFiles } from '../server/run/folder.js';
import { withPhotoDefaults } from '../server/run/photos.js';
import { labelNames } from '../shared/data/fit-labels.js';
import { columnText, type Table } from '../shared/data/index.js';
import { isMissing } from '../shared/data/numbers.js';
import { findColumn } from '../shared/data/table.js';
import { SteelyardError } from '../shared/errors.js';
import { mean } from '../shared/math/vectors.js';
import { resolveTask, type TaskInput } from '../shared/task/task.js';
import { printable, quoted } from '../shared/text.js';
import { buildScenario } from './scenario/scenario.js';

const LABEL_NAMES: readonly string[] = ['label', 'class', 'target', 'outcome', 'y'];
/** A column with more distinct numbers than this is treated as a regression target. */
const MAX_NUMERIC_CLASSES = 20;
const MAX_HELD_OUT_ROWS = 200;
const RARE_CLASS_SHARE = 0.1;

export interface InitOptions {
  /** The task file to write. */
  readonly out: string;
  readonly validation?: string;
  readonly test?: string;
  /** A folder with a file for each client. */
  readonly clients?: string;
  /** One file to split among simulated clients. */
  readonly train?: string;
  /** The column of `train` that names each row's client. */
  readonly siteColumn?: string;
  readonly label?: string;
  readonly positive?: string;
  readonly onNote?: (note: string) => void;
}

function guessLabel(table: Table, { siteColumn, onNote }: InitOptions): string {
  const site = siteColumn === undefined ? undefined : findColumn(table, siteColumn);
  const named = LABEL_NAMES.map((name) => findColumn(table, name)).find(
    (column) => column !== undefined && column !== site,
  );
  const { name } = named ?? table.columns.findLast((column) => column !== site) ?? table.columns[0];
  onNote?.(
    `The label is taken to be ${named ? 'the' : 'the last'} column ${quoted(name)}. If it is not, give --label.`,
  );
  return name;
}

function guessObjective(table: Table, label: string, onNote: InitOptions['onNote']): string {
  // The names of folders are classes, even where they are numbers.
  if (table.photos && !table.lines) return 'cross-entropy';
  const values = [...new Set(columnText(table, label))].filter((value) => !isMissing(value, true));
  if (values.length <= MAX_NUMERIC_CLASSES || !values.every((value) => /^[-+]?[\d.,\s]+(e[-+]?\d+)?$/i.test(value)))
    return 'cross-entropy';
  onNote?.(`${quoted(label)} holds ${values.length} different numbers, so the task predicts a number.`);
  return 'squared-error';
}

/** Writes a task for a user's files, after reading all of them as a run would. It never overwrites a file. */
export async function initTask(options: InitOptions): Promise<TaskInput> {
  const { out, validation, test, clients, train, siteColumn, positive, onNote } = options;
  if (siteColumn !== undefined && train === undefined)
    throw new SteelyardError('--site-column splits one table: give it with --train FILE.');
  if (existsSync(out))
    throw new SteelyardError(`${printable(out)} exists already. Remove it, or choose another --out.`);
  const sample = validation ?? train;
  if (sample === undefined)
    throw new SteelyardError('Give --validation FILE, or --train FILE to hold validation rows out of.');
  const table = await readLabelledTable(sample, resolveTask({ label: options.label }));
  const names = labelNames(table, options.label ?? guessLabel(table, options));
  const label = names.length > 1 ? names : names[0];
  const objective = names.length > 1 ? 'cross-entropy' : guessObjective(table, names[0], onNote);
  const holdOut = validation === undefined ? Math.min(MAX_HELD_OUT_ROWS, Math.ceil(table.rows / 5)) : undefined;
  // A task for `serve` names no clients, and is checked with the validation rows standing in for one.
  const placeholder = { train: sample, partition: { name: 'iid', clients: 1 } };
  const partition = siteColumn === undefined ? undefined : { name: 'column', column: siteColumn };
  const simulation = (clients ?? train) === undefined ? placeholder : { clients, train, partition, holdOut };
  const task = resolveTask(withPhotoDefaults({ validation, test, label, positive, objective, simulation }));

  const { context, clients: found } = await buildScenario(task, { onNote });
  context.network.dispose();
  const { classes, inputShape } = context.briefing.encoding;
  const positives = classes?.length === 2 ? mean(found.map(({ data }) => mean(data.labels))) : 0.5;
  if (Math.min(positives, 1 - positives) < RARE_CLASS_SHARE)
    onNote?.('One class is rare, so the objective "auc" may rank it better.');
  onNote?.(`Every file fits: ${inputShape.join(' x ')} inputs${classes ? ` and ${classes.length} classes` : ''}.`);

  const relativeToTask = (path: string | undefined): string | undefined =>
    path && relative(dirname(resolve(out)), path).replaceAll(sep, '/');
  const { model, strategy, optimizer, rounds, localSteps, batchSize, seed } = task;
  const written: TaskInput = {
    $schema: relativeToTask(fileURLToPath(new URL('../task.schema.json', import.meta.url))),
    ...{
      version: 1,
      validation: relativeToTask(validation),
      test: relativeToTask(test),
      label,
      positive,
      model,
      objective,
    },
    ...{
      strategy: strategy.name,
      // Naming it would switch off the defaults of a ranking objective that is chosen later.
      optimizer: classes?.length === 2 ? undefined : { name: optimizer.name, lr: optimizer.lr },
      rounds,
      localSteps,
      batchSize,
      seed,
    },
    ...(simulation !== placeholder && {
      simulation: { clients: relativeToTask(clients), train: relativeToTask(train), partition, holdOut },
    }),
  };
  await writeRunFiles(dirname(out), new Map([[basename(out), jsonFile(written)]]));
  return written;
}
