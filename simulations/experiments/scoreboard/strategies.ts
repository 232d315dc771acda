import type { Choice } from '../../../shared/components/registry.js';
import { markdownTable, meanAndDeviation } from '../../../shared/format.js';
import { deviation } from '../../../shared/math/statistics.js';
import { mean } from '../../../shared/math/vectors.js';
import { publish } from '../../support/publish.js';
import { SCENARIOS } from './scenarios.js';
import { score, scores } from './score.js';

const OURS = 'primal-dual';
const ORACLE = 'oracle';
const TUNING_SEED = 100;
const TUNING_SCENARIOS: readonly string[] = ['None bad', '40% flipped', '30% sign flips'];

/** Every baseline, with the option that is tuned and the values that are tried. */
const BASELINES: Readonly<Record<string, readonly [option: string, ...values: number[]] | undefined>> = {
  fedavg: undefined,
  fedprox: ['mu', 0.01, 0.1, 1],
  scaffold: ['serverLr', 0.5, 1, 2],
  agnostic: ['weightLr', 0.0001, 0.001, 0.01],
  median: undefined,
  'trimmed-mean': ['trim', 0.1, 0.2, 0.3],
  'multi-krum': ['faulty', 0.2, 0.3, 0.4],
  'centered-clipping': ['radius', 0.03, 0.1, 0.3],
  fltrust: ['lr', 0.15, 0.3, 0.6],
  'validation-only': ['lr', 0.02, 0.05, 0.15],
  'first-order': undefined,
};

async function tuned(name: string): Promise<Choice> {
  const [option, ...values] = BASELINES[name] ?? [];
  let best = { choice: { name }, total: -1 };
  for (const value of values) {
    const choice = { name, [String(option)]: value };
    let total = 0;
    for (const scenario of TUNING_SCENARIOS)
      total += (await score(SCENARIOS[scenario](TUNING_SEED), choice, TUNING_SEED)).accuracy;
    if (total > best.total) best = { choice, total };
  }
  return best.choice;
}

function labelOf({ name, ...options }: Choice): string {
  return [`\`${name}\``, ...Object.entries(options).map(([option, value]) => `${option} ${value}`)].join(', ');
}

/** A scenario is lost to a baseline that leads by more than the larger of the two standard deviations. */
function comparisonRow(scenario: string, accuracies: ReadonlyMap<string, number[]>): string[] {
  const [ours, oracle] = [OURS, ORACLE].map((name) => accuracies.get(name) ?? []);
  const baselines = [...accuracies].filter(([name]) => name in BASELINES).sort(([, a], [, b]) => mean(b) - mean(a));
  const ahead = baselines.filter(
    ([, theirs]) => mean(theirs) - mean(ours) > Math.max(deviation(theirs), deviation(ours)),
  );
  const lead = (other: readonly number[]): string => (mean(ours) - mean(other)).toFixed(1).replace(/^\d/, '+$&');
  const [[bestName, best]] = baselines;
  return [
    scenario,
    lead(oracle),
    `${lead(best)} (\`${bestName}\`)`,
    ahead.map(([name]) => `\`${name}\``).join(', ') || 'none',
  ];
}

/** With `only`, runs those strategies and publishes nothing, so that several processes can share the work. */
export async function scoreboard(page: string, only: readonly string[] | undefined): Promise<void> {
  const byScenario = new Map(Object.keys(SCENARIOS).map((scenario) => [scenario, new Map<string, number[]>()]));
  const rows: string[][] = [];
  for (const name of only ?? [ORACLE, OURS, ...Object.keys(BASELINES)]) {
    const choice = await tuned(name);
    const cells = [labelOf(choice)];
    for (const [scenario, results] of byScenario) {
      const accuracies = (await scores(SCENARIOS[scenario], choice)).map(({ accuracy }) => accuracy);
      results.set(name, accuracies);
      cells.push(meanAndDeviation(accuracies, 1));
    }
    rows.push(cells);
  }
  if (only) return;
  publish(page, 'scoreboard', markdownTable(['Strategy', ...byScenario.keys()], rows));
  const header = [
    'Scenario',
    'Against the oracle',
    'Against the best baseline',
    'Baselines ahead by more than the spread',
  ];
  publish(
    page,
    'verdicts',
    markdownTable(
      header,
      [...byScenario].map(([scenario, results]) => comparisonRow(scenario, results)),
    ),
  );
}
