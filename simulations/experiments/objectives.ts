/** Regenerates the tables of docs/objectives.md. Run from the project's root. */

import { parseArgs } from 'node:util';
import { faultyWeight, type Summary } from '../../server/federation/summary.js';
import { markdownTable, meanAndDeviation } from '../../shared/format.js';
import { publish } from '../support/publish.js';
import { objectivesTable } from './objectives/comparison.js';
import { INVERTED_SITES, scenarioTask } from './objectives/scenarios.js';
import { cachedSimulation } from './support/cache.js';

const PAGE = 'docs/objectives.md';
const SEEDS: readonly number[] = [0, 1, 2];
const SCREENED: readonly string[] = ['cross-entropy', 'auc', 'auc-margin', 'ap', 'pauc-one-way', 'scent', 'llpauc'];

async function screen(objective: string, seed: number): Promise<Summary> {
  const scenario = await scenarioTask('screening', seed);
  const faults = [{ name: 'flipped-labels', clients: INVERTED_SITES }];
  const task = {
    ...scenario,
    objective,
    model: { name: 'mlp', hidden: [32] },
    rounds: 150,
    evaluateEvery: 150,
    simulation: { ...scenario.simulation, faults },
  };
  return cachedSimulation('objectives', `${objective}, seed ${seed}`, task, { workers: 1 });
}

async function screeningTable(): Promise<string> {
  const rows: string[][] = [];
  for (const objective of SCREENED) {
    const runs: Summary[] = [];
    for (const seed of SEEDS) runs.push(await screen(objective, seed));
    const areas = runs.map(({ test }) => Number(test?.auc));
    const inverted = runs.map(faultyWeight);
    rows.push([
      `\`${objective}\``,
      meanAndDeviation(areas, 3),
      Math.min(...areas).toFixed(3),
      Math.max(...inverted).toFixed(3),
    ]);
  }
  return markdownTable(['Objective', 'Test AUC', 'Lowest', 'Most weight on the two inverted sites'], rows);
}

const { values } = parseArgs({ options: { only: { type: 'string' } } });
if (values.only !== 'comparison') publish(PAGE, 'screening', await screeningTable());
if (values.only !== 'screening') publish(PAGE, 'comparison', await objectivesTable(SEEDS));
