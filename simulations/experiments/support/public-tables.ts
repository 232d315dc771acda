import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { SteelyardError } from '../../../shared/errors.js';

const FOLDER: string = join('runs', 'experiments', 'public-tables');

/** A table in one of Debian's R packages. */
export interface PublicTable {
  readonly source: 'mlbench' | 'modeldata' | 'MASS' | 'datasets' | 'AER' | 'kernlab' | 'lme4';
  readonly name: string;
  readonly label: string;
  readonly labelKind: 'classes' | 'numbers';
  /** A column that splits the rows into natural sites. */
  readonly site?: string;
}

type Entry = readonly [PublicTable['source'], name: string, label: string, PublicTable['labelKind'], site?: string];

function tables(entries: readonly Entry[]): PublicTable[] {
  return entries.map(([source, name, label, labelKind, site]) => ({ source, name, label, labelKind, site }));
}

/** Tables on which thresholds and defaults may be tuned. */
export const TUNING_TABLES: readonly PublicTable[] = tables([
  ['mlbench', 'BostonHousing2', 'cmedv', 'numbers', 'town'],
  ['mlbench', 'Glass', 'Type', 'classes'],
  ['mlbench', 'HouseVotes84', 'Class', 'classes'],
  ['mlbench', 'LetterRecognition', 'lettr', 'classes'],
  ['mlbench', 'PimaIndiansDiabetes', 'diabetes', 'classes'],
  ['mlbench', 'Shuttle', 'Class', 'classes'],
  ['mlbench', 'Sonar', 'Class', 'classes'],
  ['mlbench', 'Vowel', 'Class', 'classes', 'V1'],
  ['modeldata', 'ames', 'Sale_Price', 'numbers', 'Neighborhood'],
  ['modeldata', 'attrition', 'Attrition', 'classes', 'JobRole'],
  ['modeldata', 'biomass', 'HHV', 'numbers'],
  ['modeldata', 'cells', 'class', 'classes'],
  ['modeldata', 'check_times', 'check_time', 'numbers'],
  ['modeldata', 'hpc_data', 'class', 'classes', 'protocol'],
  ['modeldata', 'mlc_churn', 'churn', 'classes', 'state'],
  ['modeldata', 'penguins', 'species', 'classes', 'island'],
  ['MASS', 'birthwt', 'bwt', 'numbers', 'race'],
  ['MASS', 'cpus', 'perf', 'numbers'],
  ['MASS', 'quine', 'Days', 'numbers', 'Age'],
  ['datasets', 'airquality', 'Temp', 'numbers', 'Month'],
]);

/** Tables that are only reported on. */
export const HELD_APART_TABLES: readonly PublicTable[] = tables([
  ['mlbench', 'BreastCancer', 'Class', 'classes'],
  ['mlbench', 'Ionosphere', 'Class', 'classes'],
  ['mlbench', 'Ozone', 'V4', 'numbers', 'V1'],
  ['mlbench', 'Satellite', 'classes', 'classes'],
  ['mlbench', 'Soybean', 'Class', 'classes', 'date'],
  ['mlbench', 'Vehicle', 'Class', 'classes'],
  ['modeldata', 'ad_data', 'Class', 'classes', 'Genotype'],
  ['modeldata', 'car_prices', 'Price', 'numbers', 'Cylinder'],
  ['modeldata', 'concrete', 'compressive_strength', 'numbers', 'age'],
  ['modeldata', 'credit_data', 'Status', 'classes', 'Job'],
  ['modeldata', 'lending_club', 'Class', 'classes', 'addr_state'],
  ['modeldata', 'Sacramento', 'price', 'numbers', 'city'],
  ['modeldata', 'stackoverflow', 'Salary', 'numbers', 'Country'],
  ['modeldata', 'wa_churn', 'churn', 'classes', 'payment_method'],
  ['MASS', 'Aids2', 'status', 'classes', 'state'],
  ['MASS', 'crabs', 'sp', 'classes', 'sex'],
  ['MASS', 'Melanoma', 'status', 'classes', 'year'],
  ['MASS', 'nlschools', 'lang', 'numbers', 'class'],
  ['MASS', 'survey', 'Sex', 'classes', 'Exer'],
  ['datasets', 'quakes', 'mag', 'numbers'],
]);

/** The path of a table as a CSV file, which R writes on first use. */
export function publicTableFile({ source, name }: Pick<PublicTable, 'source' | 'name'>): string {
  const path = join(FOLDER, `${name}.csv`);
  if (existsSync(path)) return path;
  mkdirSync(FOLDER, { recursive: true });
  const script =
    'a <- commandArgs(TRUE); data(list = a[2], package = a[1]); write.csv(get(a[2]), a[3], row.names = FALSE)';
  const { status, stderr, error } = spawnSync('Rscript', ['-e', script, source, name, `${path}.part`]);
  if (status !== 0) {
    throw new SteelyardError(
      `R could not write ${name} (${error?.message ?? String(stderr).trim()}). ` +
        `Install the Debian package ${source === 'datasets' ? 'r-base-core' : `r-cran-${source.toLowerCase()}`}.`,
    );
  }
  renameSync(`${path}.part`, path);
  return path;
}
