import { join } from 'node:path';
import { readLabelledTable } from '../../../server/run/context.js';
import { writeRunFiles } from '../../../server/run/folder.js';
import { columnText, type Source } from '../../../shared/data/index.js';
import { MATRIX_LABEL } from '../../../shared/data/table.js';
import { markdownTable, meanAndDeviation } from '../../../shared/format.js';
import { Random } from '../../../shared/math/random.js';
import { indices, mean } from '../../../shared/math/vectors.js';
import { resolveTask, type TaskInput } from '../../../shared/task/task.js';
import { fashionMnist } from '../../datasets.js';
import { idxFile } from '../../support/idx-file.js';
import { publish } from '../../support/publish.js';
import { FLIPPED, imageTask } from './scenarios.js';
import { SEEDS, scores } from './score.js';

const FOLDER: string = join('runs', 'experiments', 'scoreboard', 'validation-sets');
const SIDE = 28;
const CLASSES = 10;
/** The official test set is halved: test rows come from the first half, validation rows from the second. */
const TEST_ROWS = 5000;

interface Recipe {
  rowsOf(label: number): number;
  readonly mislabelled?: number;
}

const RECIPES: Readonly<Record<string, Recipe>> = {
  ...Object.fromEntries([20, 50, 100, 200, 1000].map((rows) => [`${rows} rows`, { rowsOf: () => rows / CLASSES }])),
  '200 rows, 80% in two classes': { rowsOf: (label) => (label < 2 ? 80 : 5) },
  '200 rows, five classes absent': { rowsOf: (label) => (label < 5 ? 40 : 0) },
  '200 rows, 10% mislabelled': { rowsOf: () => 20, mislabelled: 0.1 },
  '200 rows, 30% mislabelled': { rowsOf: () => 20, mislabelled: 0.3 },
};

export async function validationStudy(page: string): Promise<void> {
  const table = await readLabelledTable(fashionMnist().test, resolveTask({}));
  const pixels = table.matrix?.values as Uint8Array;
  const labels = columnText(table, MATRIX_LABEL).map(Number);
  const write = async (name: string, rows: readonly number[], labelOf: (row: number) => number): Promise<Source> => {
    const images = idxFile(
      [rows.length, SIDE, SIDE],
      rows.map((row) => pixels.subarray(row * SIDE ** 2, (row + 1) * SIDE ** 2)),
    );
    await writeRunFiles(
      join(FOLDER, name),
      new Map([
        ['images', images],
        ['labels', idxFile([rows.length], [Uint8Array.from(rows, labelOf)])],
      ]),
    );
    return { images: join(FOLDER, name, 'images'), labels: join(FOLDER, name, 'labels') };
  };
  const test = await write('test', [...indices(TEST_ROWS)], (row) => labels[row]);
  const classes = [...indices(CLASSES)];

  const lines: string[][] = [];
  for (const [name, { rowsOf, mislabelled = 0 }] of Object.entries(RECIPES)) {
    const tasks: TaskInput[] = [];
    for (const seed of SEEDS) {
      const random = new Random(seed, 'validation study');
      const pool = random.shuffle([...labels.keys()].slice(TEST_ROWS));
      const rows = classes.flatMap((label) => pool.filter((row) => labels[row] === label).slice(0, rowsOf(label)));
      const wrong = new Set(random.shuffle([...rows]).slice(0, mislabelled * rows.length));
      const labelOf = (row: number): number =>
        (labels[row] + (wrong.has(row) ? 1 + random.below(CLASSES - 1) : 0)) % CLASSES;
      tasks.push({ ...imageTask(FLIPPED), classes, test, validation: await write(`${name} ${seed}`, rows, labelOf) });
    }
    const row = async (label: string, strategy: string): Promise<string[]> => {
      const results = await scores((seed) => tasks[seed], { name: strategy });
      return [
        label,
        meanAndDeviation(
          results.map(({ accuracy }) => accuracy),
          1,
        ),
        mean(results.map(({ faultyWeight }) => faultyWeight)).toFixed(3),
      ];
    };
    if (lines.length === 0) lines.push(await row('none: the oracle', 'oracle'), await row('none: `fedavg`', 'fedavg'));
    lines.push(await row(name, 'primal-dual'));
  }
  publish(
    page,
    'validation',
    markdownTable(['Validation set', 'Test accuracy, %', 'Weight on flipped clients'], lines),
  );
}
