import { readFileSync } from 'node:fs';
import Papa from 'papaparse';
import { readLabelledTable } from '../../../server/run/context.js';
import { columnText } from '../../../shared/data/index.js';
import { MATRIX_LABEL } from '../../../shared/data/table.js';
import { resolveTask, type TaskInput } from '../../../shared/task/task.js';
import { fashionMnist } from '../../datasets.js';
import { type PublicTable, publicTableFile } from '../support/public-tables.js';

export interface Rows {
  readonly header: readonly string[];
  readonly rows: readonly string[][];
}

export interface DataSet {
  readonly name: string;
  /** No choice was made on it. */
  readonly heldApart: boolean;
  readonly label: string;
  readonly metric: 'accuracy' | 'AUC' | 'R²';
  /** The column that splits it into natural sites. */
  readonly site?: string;
  readonly task?: TaskInput;
  read(): Promise<Rows>;
}

function fromR(source: PublicTable['source'], name: string): DataSet['read'] {
  return async () => {
    const text = readFileSync(publicTableFile({ source, name }), 'utf8');
    const [header, ...rows] = Papa.parse<string[]>(text, { skipEmptyLines: true }).data;
    return { header, rows };
  };
}

const GARMENTS = ['T-shirt', 'trouser', 'pullover', 'dress', 'coat', 'sandal', 'shirt', 'sneaker', 'bag', 'boot'];
const FASHION = { rows: 12_000, side: 28, block: 3 };

/** The first rows of Fashion-MNIST as a table, with each block of 3 x 3 pixels averaged into one column. */
async function readFashion(): Promise<Rows> {
  const table = await readLabelledTable(fashionMnist().train, resolveTask({}));
  const pixels = table.matrix?.values as Uint8Array;
  const { side, block } = FASHION;
  const blocks = Math.floor(side / block);
  const rows = columnText(table, MATRIX_LABEL)
    .slice(0, FASHION.rows)
    .map((label, row) => {
      const sums = new Array<number>(blocks ** 2).fill(0);
      for (let y = 0; y < blocks * block; y++)
        for (let x = 0; x < blocks * block; x++)
          sums[Math.floor(y / block) * blocks + Math.floor(x / block)] += pixels[(row * side + y) * side + x];
      return [...sums.map((total) => String(Math.round(total / block ** 2))), GARMENTS[Number(label)]];
    });
  return { header: [...Array.from({ length: blocks ** 2 }, (_, k) => `pixel${k}`), 'garment'], rows };
}

const REGRESSION: TaskInput = { objective: 'squared-error', optimizer: { name: 'sgd', lr: 0.02 } };

function dataSet(name: string, read: DataSet['read'], label: string, rest: Partial<DataSet> = {}): DataSet {
  return { name, read, label, heldApart: false, metric: 'accuracy', ...rest };
}

export const LETTERS: DataSet = dataSet('Letters', fromR('mlbench', 'LetterRecognition'), 'lettr');
export const FASHION_TABLE: DataSet = dataSet('Fashion', readFashion, 'garment', { task: { scaling: 'pixels' } });
export const JOBS: DataSet = dataSet('Jobs', fromR('modeldata', 'hpc_data'), 'class', { site: 'protocol' });
export const CELLS: DataSet = dataSet('Cells', fromR('modeldata', 'cells'), 'class', { task: { ignore: ['case'] } });
export const CHURN: DataSet = dataSet('Churn', fromR('modeldata', 'mlc_churn'), 'churn', {
  metric: 'AUC',
  site: 'state',
});
export const HOUSES: DataSet = dataSet('Houses', fromR('modeldata', 'ames'), 'Sale_Price', {
  metric: 'R²',
  site: 'Neighborhood',
  task: REGRESSION,
});
export const SALARIES: DataSet = dataSet('Salaries', fromR('modeldata', 'stackoverflow'), 'Salary', {
  metric: 'R²',
  site: 'Country',
  task: REGRESSION,
});

export const SATELLITE: DataSet = dataSet('Satellite', fromR('mlbench', 'Satellite'), 'classes', { heldApart: true });
export const LOANS: DataSet = dataSet('Loans', fromR('modeldata', 'lending_club'), 'Class', {
  heldApart: true,
  metric: 'AUC',
  site: 'addr_state',
  task: { positive: 'bad' },
});
export const HOMES: DataSet = dataSet('Homes', fromR('modeldata', 'Sacramento'), 'price', {
  heldApart: true,
  metric: 'R²',
  site: 'city',
  task: REGRESSION,
});
export const CONCRETE: DataSet = dataSet('Concrete', fromR('modeldata', 'concrete'), 'compressive_strength', {
  heldApart: true,
  metric: 'R²',
  task: REGRESSION,
});
export const CREDIT: DataSet = dataSet('Credit', fromR('modeldata', 'credit_data'), 'Status', {
  heldApart: true,
  metric: 'AUC',
  task: { positive: 'bad' },
});
