// Writes the table of pooled AUC in docs/method.md: sites with one class each, of which some have the wrong one.
import { meanAndDeviation } from '../../shared/format.js';
import { mean, sum } from '../../shared/math/vectors.js';
import { publishRows } from '../support/publish.js';
import { flippedLabels } from './scoreboard/data-faults.js';
import { CHURN, CREDIT, LOANS } from './scoreboard/data-sets.js';
import type { Scenario } from './scoreboard/scenarios.js';
import { type Method, type Score, SEEDS, scores } from './scoreboard/score.js';
import { siteFiles } from './scoreboard/site-files.js';

const OBJECTIVES = [
  { name: 'auc-margin', scope: 'pooled' },
  { name: 'auc', scope: 'score-pool', poolSize: 32 },
] as const;
const FLIPPED = 0.3;

function cell(results: readonly Score[]): string {
  return meanAndDeviation(
    results.map(({ points }) => points),
    1,
  );
}

async function faultyWeight(scenario: Scenario, results: readonly Score[]): Promise<number> {
  const truths = await Promise.all(SEEDS.map((seed) => siteFiles(scenario, seed)));
  return mean(
    results.map(({ clients }, i) => sum(clients.map(({ id, weight }) => (truths[i].faults[id] ? weight : 0)))),
  );
}

const rows: Record<string, string>[] = [];
for (const data of [CHURN, LOANS, CREDIT]) {
  const common = { kind: 'Whole-site faults', data, oneClassSites: true, task: { rounds: 60 } } as const;
  const sound: Scenario = { ...common, description: 'one class a site' };
  const faulty: Scenario = {
    ...common,
    description: 'one class a site, flipped',
    fault: flippedLabels,
    share: FLIPPED,
  };
  for (const objective of OBJECTIVES) {
    const run = (scenario: Scenario, method: Method): Promise<Score[]> => scores(scenario, { ...method, objective });
    const ours = await run(faulty, { strategy: 'primal-dual' });
    rows.push({
      Data: `${data.name}${data === CREDIT ? ' (held apart)' : ''}`,
      Objective: `\`${objective.name}\``,
      'All sound: `fedavg`': cell(await run(sound, { strategy: 'fedavg' })),
      'All sound: `primal-dual`': cell(await run(sound, { strategy: 'primal-dual' })),
      [`${100 * FLIPPED}% flipped: \`fedavg\``]: cell(await run(faulty, { strategy: 'fedavg' })),
      Ideal: cell(await run(faulty, { strategy: 'fedavg', ideal: true })),
      '`primal-dual`': cell(ours),
      "Flipped sites' weight": (await faultyWeight(faulty, ours)).toFixed(3),
    });
  }
}
publishRows('docs/method.md', 'pooled', rows);
