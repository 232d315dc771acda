import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { csvLines } from '../../../server/run/csv.js';
import { jsonFile, writeRunFiles } from '../../../server/run/folder.js';
import { Random } from '../../../shared/math/random.js';
import { deviation } from '../../../shared/math/statistics.js';
import type { TaskInput } from '../../../shared/task/task.js';
import { partition, stratify } from '../../scenario/partitions.js';
import type { SiteFault } from './data-faults.js';
import type { Rows } from './data-sets.js';
import { type Scenario, titleOf } from './scenarios.js';

const FOLDER: string = join('runs', 'experiments', 'scoreboard', 'files');
const SITES = 20;
const RARE_SITES = 6;
const VALIDATION_ROWS = 300;
const TEST_SHARE = 0.25;

export const SETTINGS = {
  rounds: 150,
  evaluateEvery: 150,
  earlyStopping: false,
  localSteps: 5,
  optimizer: { name: 'sgd', lr: 0.2 },
  model: { name: 'mlp', hidden: [32] },
} satisfies TaskInput;

/** What is known of a scenario's files, and hidden from the strategies. */
export interface Truth {
  /** By site id. A lie is named as the simulator names it. */
  readonly faults: Readonly<Record<string, Omit<SiteFault, 'apply' | 'kind'> & { readonly kind: string }>>;
  /** Of the test rows' target, for R². */
  readonly variance: number;
  /** Present where the validation rows may lack some. */
  readonly classes?: string[];
}

export interface SiteFiles extends Truth {
  readonly task: TaskInput;
  /** The same without the faulty sites or, where no site is sound, without the faulty rows. */
  readonly idealTask: TaskInput;
}

/** The test rows, the validation rows, and the rest. */
function splitRows({ rows }: Rows, scenario: Scenario, at: number, classes: string[], random: Random): string[][][] {
  const { targetKeeps = 1, validation: recipe = {} } = scenario;
  const rest = random.shuffle([...rows]);
  const isKept = (row: string[]): boolean => classes.indexOf(row[at]) % 2 === 0 || random.uniform() < targetKeeps;
  const test = rest.splice(0, TEST_SHARE * rows.length).filter(isKept);
  const validation = rest
    .splice(0, Math.min(rows.length / 5, (2 * VALIDATION_ROWS) / (1 + targetKeeps)))
    .filter((row) => isKept(row) && classes.indexOf(row[at]) < (recipe.classes ?? classes.length))
    .slice(0, recipe.rows)
    .map((row) => {
      const shift = 1 + random.below(classes.length - 1);
      const wrong = classes[(classes.indexOf(row[at]) + shift) % classes.length];
      return random.uniform() < (recipe.mislabelled ?? 0) ? row.with(at, wrong) : row;
    });
  return [test, validation, rest];
}

function splitSites(rows: string[][], scenario: Scenario, header: readonly string[], random: Random): string[][][] {
  const { label, site, metric } = scenario.data;
  const cells = (name: string): string[] => rows.map((row) => row[header.indexOf(name)]);
  if (scenario.oneClassSites) {
    const [rare, common] = [...stratify(cells(label), 'classes').values()].sort((a, b) => a.length - b.length);
    const deal = (own: readonly number[], sites: number): string[][][] =>
      Array.from({ length: sites }, (_, k) => own.filter((_, i) => i % sites === k).map((row) => rows[row]));
    return [...deal(rare, RARE_SITES), ...deal(common, SITES - RARE_SITES)];
  }
  const shares = scenario.naturalSites
    ? [...stratify(cells(String(site)), 'none').values()]
    : partition(
        stratify(cells(label), metric === 'R²' ? 'numbers' : 'classes'),
        // Two classes at 0.5 would leave many sites with one.
        { name: 'dirichlet', clients: SITES, alpha: new Set(cells(label)).size === 2 ? 2 : 0.5 },
        random,
      );
  return shares.map((share) => share.map((row) => rows[row]));
}

async function writeFiles(scenario: Scenario, seed: number, folder: string): Promise<void> {
  const { data, fault, lie, share = 0, kind } = scenario;
  const table = await data.read();
  const { header } = table;
  const labelIndex = header.indexOf(data.label);
  const random = new Random(seed, data.name);
  const classes = random.shuffle([...new Set(table.rows.map((row) => row[labelIndex]))]);
  const [test, validation, rest] = splitRows(table, scenario, labelIndex, classes, random);
  const sites = splitSites(rest, scenario, header, random);
  const faulty = new Set(random.sample(sites.length, Math.round(share * sites.length)));

  const csv = (rows: readonly string[][]): string => csvLines([header, ...rows]);
  const faults: Record<string, Truth['faults'][string]> = {};
  const files = new Map([
    ['test.csv', csv(test)],
    ['validation.csv', csv(validation)],
  ]);
  for (const [k, sound] of sites.entries()) {
    const id = `site-${String(k + 1).padStart(2, '0')}`;
    const rows = sound.map((row) => [...row]);
    const own = faulty.has(k) ? fault?.({ ...table, labelIndex, classes, random: new Random(seed, id) }) : undefined;
    for (const row of rows) own?.apply(row);
    if (faulty.has(k)) faults[id] = own ?? { kind: String(lie) };
    files.set(`sites/${id}.csv`, csv(rows));
    const clean = rows.filter((row, i) => row[labelIndex] === sound[i][labelIndex]);
    if (!faulty.has(k) || (kind === 'No site sound' && clean.length > 0)) files.set(`ideal/${id}.csv`, csv(clean));
  }
  const variance = deviation(test.map((row) => Number(row[labelIndex]) || 0)) ** 2;
  await writeRunFiles(
    folder,
    files.set(
      'truth.json',
      jsonFile({
        faults,
        variance,
        ...((scenario.validation || scenario.targetKeeps) && { classes: classes.toSorted() }),
      }),
    ),
  );
}

/** Writes a scenario as users would have it, a file for each site, unless that is done already. */
export async function siteFiles(scenario: Scenario, seed: number): Promise<SiteFiles> {
  const folder = join(FOLDER, `${titleOf(scenario).replace(/\W+/g, '-')}-${seed}`);
  if (!existsSync(join(folder, 'truth.json'))) await writeFiles(scenario, seed, folder);
  const truth: Truth = JSON.parse(readFileSync(join(folder, 'truth.json'), 'utf8'));
  const { data, lie } = scenario;
  const common: TaskInput = {
    ...SETTINGS,
    seed,
    label: data.label,
    classes: truth.classes,
    ignore: data.site === undefined ? [] : [data.site],
    validation: join(folder, 'validation.csv'),
    test: join(folder, 'test.csv'),
    ...data.task,
    ...scenario.task,
  };
  const faults = lie === undefined ? [] : [{ name: lie, clients: Object.keys(truth.faults) }];
  return {
    ...truth,
    task: { ...common, simulation: { clients: join(folder, 'sites'), faults } },
    idealTask: { ...common, simulation: { clients: join(folder, 'ideal') } },
  };
}
