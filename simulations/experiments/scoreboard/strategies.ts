import { meanAndDeviation } from '../../../shared/format.js';
import { deviation } from '../../../shared/math/statistics.js';
import { mean } from '../../../shared/math/vectors.js';
import { publishRows } from '../../support/publish.js';
import { SCENARIOS, type Scenario, scenarioNamed, titleOf } from './scenarios.js';
import { type Method, score, scores, TUNING_SEED } from './score.js';

const OURS = 'primal-dual';
const IDEAL = 'ideal';
const SERVER_STEPS: readonly number[] = [1, 2, 4];
const TUNING_SCENARIOS: readonly string[] = [
  'Jobs, by protocol',
  'Letters, three pairs swapped',
  'Fashion, forged scores',
  'Cells, random labels',
  'Houses, shifted target',
];

/** Every baseline, with the option that is tuned and its values. The first is used while the server's step is tuned. */
const BASELINES: Readonly<Record<string, readonly [option: string, ...values: number[]] | undefined>> = {
  fedavg: undefined,
  'first-order': undefined,
  penalty: ['penalty', 3, 1, 10],
  fltrust: ['lr', 0.05, 0.02, 0.2],
  'multi-krum': ['faulty', 0.4, 0.2],
  'trimmed-mean': ['trim', 0.3, 0.1, 0.49],
  'centered-clipping': ['radius', 0.3, 0.1, 1],
  scaffold: undefined,
  'validation-only': ['lr', 0.05, 0.02, 0.2],
};

async function best(candidates: readonly Method[]): Promise<Method> {
  let winner = { method: candidates[0], total: -1 };
  for (const method of candidates) {
    let total = 0;
    for (const title of TUNING_SCENARIOS) total += (await score(scenarioNamed(title), method, TUNING_SEED)).points;
    if (total > winner.total) winner = { method, total };
  }
  return winner.method;
}

/** First the server's step, which every method gets, and then a baseline's own option. */
export async function tuned(name: string): Promise<Method> {
  const [option, ...values] = BASELINES[name] ?? [];
  const strategies = option === undefined ? [{ name }] : values.map((value) => ({ name, [option]: value }));
  const first: Method = name === IDEAL ? { strategy: 'fedavg', ideal: true } : { strategy: strategies[0] };
  const stepped = await best(
    SERVER_STEPS.map((lr) => (lr === 1 ? first : { ...first, serverOptimizer: { name: 'sgd', lr } })),
  );
  return option === undefined ? stepped : best(strategies.map((strategy) => ({ ...stepped, strategy })));
}

export function signed(points: number): string {
  return points
    .toFixed(1)
    .replace(/^-?0\.0$/, '0.0')
    .replace(/^(?!0\.0$)\d/, '+$&');
}

type Results = ReadonlyMap<string, readonly number[]>;

/** The least lead, and over what, that the rule aims at in each kind of scenario. */
const AIMS: Readonly<Record<Scenario['kind'], readonly [over: string, lead: number]>> = {
  'Nobody bad': ['fedavg', -0.5],
  'Whole-site faults': [IDEAL, -1],
  'No site sound': [IDEAL, -1.5],
  'Another class mix': ['fedavg', 2],
};

/** A baseline is ahead if it leads by more than the larger of the two standard deviations. */
function verdict(scenario: Scenario, results: Results): Record<string, string> {
  const of = (name: string): readonly number[] => results.get(name) ?? [];
  const ours = of(OURS);
  const [over, aim] = AIMS[scenario.kind];
  const lead = mean(ours) - mean(of(over));
  const ahead = Object.keys(BASELINES).filter(
    (name) => mean(of(name)) - mean(ours) > Math.max(deviation(of(name)), deviation(ours)),
  );
  return {
    Scenario: `${titleOf(scenario)}${scenario.data.metric === 'accuracy' ? '' : ` (${scenario.data.metric})`}`,
    Kind: scenario.kind,
    '`primal-dual`': meanAndDeviation(ours, 1),
    '`fedavg`': meanAndDeviation(of('fedavg'), 1),
    Ideal: scenario.share ? meanAndDeviation(of(IDEAL), 1) : '',
    Lead: lead < aim ? `**${signed(lead)}, missed**` : signed(lead),
    'Baselines ahead': ahead.map((name) => `\`${name}\` ${signed(mean(of(name)) - mean(ours))}`).join(', '),
  };
}

function methodRow(name: string, method: Method, all: ReadonlyMap<Scenario, Results>): Record<string, string> {
  const { name: _, ...options } = Object(typeof method.strategy === 'object' ? method.strategy : {});
  const settings = Object.entries({ 'server step': Object(method.serverOptimizer).lr ?? 1, ...options });
  const meanOf = (keep: (scenario: Scenario) => boolean): string =>
    mean([...all].flatMap(([scenario, results]) => (keep(scenario) ? (results.get(name) ?? []) : []))).toFixed(1);
  return {
    Method: name === IDEAL ? 'Ideal' : `\`${name}\``,
    'Tuned to': settings.map((setting) => setting.join(' ')).join(', '),
    ...Object.fromEntries(Object.keys(AIMS).map((kind) => [kind, meanOf((scenario) => scenario.kind === kind)])),
    'Held apart': meanOf(({ data }) => data.heldApart),
  };
}

/** With `only`, runs those methods and publishes nothing, so that several processes can share the work. */
export async function scoreboard(page: string, only: readonly string[] | undefined): Promise<void> {
  const all = new Map(SCENARIOS.map((scenario) => [scenario, new Map<string, number[]>()]));
  const methods = new Map<string, Method>();
  for (const name of only ?? [IDEAL, OURS, ...Object.keys(BASELINES)]) {
    const method = await tuned(name);
    methods.set(name, method);
    for (const [scenario, results] of all)
      results.set(
        name,
        (await scores(scenario, method)).map(({ points }) => points),
      );
  }
  if (only) return;
  for (const [section, heldApart] of Object.entries({ tuning: false, 'held-apart': true })) {
    const shown = [...all].filter(([{ data }]) => data.heldApart === heldApart);
    publishRows(
      page,
      section,
      shown.map(([scenario, results]) => verdict(scenario, results)),
    );
  }
  publishRows(
    page,
    'methods',
    [...methods].map(([name, method]) => methodRow(name, method, all)),
  );
}
