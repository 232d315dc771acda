import { createReadStream } from 'node:fs';
import {
  columnText,
  encodeTable,
  fitEncoding,
  readTable,
  subsetTable,
  type Table,
} from '../../../shared/data/index.js';
import { isMissing } from '../../../shared/data/numbers.js';
import { Random } from '../../../shared/math/random.js';
import { indices } from '../../../shared/math/vectors.js';
import { partition, stratify } from '../../scenario/partitions.js';
import { countSharedRows } from '../../scenario/shared-rows.js';
import { type PublicTable, publicTableFile } from '../support/public-tables.js';
import { injectFaults } from './faults.js';

const MAX_ROWS = 5000;
const MAX_VALIDATION_ROWS = 200;
/** Faults go into this many sites of each table, of those that have enough rows. */
const FAULTY_SITES = 8;
const MIN_FAULTY_ROWS = 20;

export interface Warning {
  readonly kind: string;
  readonly columns: readonly string[];
  readonly message: string;
}

export interface Trial {
  readonly files: number;
  /** One for each file and finding. */
  readonly warnings: Warning[];
  /** The reader's other notes. */
  readonly notes: string[];
  readonly faults: [fault: string, found: boolean][];
}

/** Three splits of the same rows: by a Dirichlet draw, into runs of one label, and by the natural site column. */
function skewedSites(table: Table, { label, labelKind, site }: PublicTable, random: Random): Table[] {
  const strata = stratify(columnText(table, label), labelKind);
  const splits = {
    dirichlet: partition(strata, { name: 'dirichlet', clients: 10, alpha: 0.3 }, random),
    sorted: partition(strata, { name: 'shards', clients: 10, shards: 1 }, random),
    natural: [] as number[][],
  };
  if (site !== undefined) {
    const values = columnText(table, site);
    splits.natural = [...new Set(values)].map((value) =>
      [...indices(table.rows)].filter((row) => values[row] === value),
    );
  }
  return Object.entries(splits).flatMap(([split, shares]) =>
    shares.map((rows, i) => ({
      ...subsetTable(table, rows),
      name: `${split}-${i + 1} (${rows.length} rows)`,
      notes: [],
    })),
  );
}

/** Holds out validation rows at random, splits the others into skewed sites, and checks every file. */
export async function runTrial(entry: PublicTable): Promise<Trial> {
  const { name, label, labelKind, site } = entry;
  const random = new Random(1, name);
  const table = await readTable(publicTableFile(entry), createReadStream, { columns: [label] });
  const labels = columnText(table, label);
  const rows = random
    .shuffle([...indices(table.rows)].filter((row) => !isMissing(labels[row], false)))
    .slice(0, MAX_ROWS);
  const held = rows.splice(0, Math.min(MAX_VALIDATION_ROWS, Math.round(rows.length / 4)));
  const validation = { ...subsetTable(table, held), name: 'validation' };
  const classes = labelKind === 'classes' ? [...new Set([...held, ...rows].map((row) => labels[row]))] : undefined;
  const { encoding, notes } = fitEncoding(validation, { label, labelKind, classes, ignore: site ? [site] : [] });
  const heldData = encodeTable(validation, encoding).data;
  const sites = skewedSites(subsetTable(table, rows), entry, random);
  const warnings: Warning[] = [];
  for (const file of [validation, ...sites]) {
    const { data, findings, notes: all } = encodeTable(file, encoding);
    warnings.push(...findings);
    notes.push(...all.filter((note) => !findings.some(({ message }) => message === note)));
    const shared = file === validation ? 0 : countSharedRows(heldData, data);
    if (shared > 0) warnings.push({ kind: 'shared-rows', columns: [], message: `${file.name}: ${shared} shared rows` });
  }
  const faulty = random.shuffle(sites.filter((file) => file.rows >= MIN_FAULTY_ROWS)).slice(0, FAULTY_SITES);
  const faults = faulty.flatMap((file) =>
    injectFaults(subsetTable(file, indices(Math.min(200, file.rows))), validation, encoding, random),
  );
  return { files: sites.length + 1, warnings, notes: [...new Set(notes)], faults };
}
