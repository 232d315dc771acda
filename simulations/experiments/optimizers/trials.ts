import { DivergedError } from '../../../server/federation/divergence.js';
import { Federation } from '../../../server/federation/federation.js';
import { runRounds } from '../../../server/federation/run-rounds.js';
import type { RoundRecord } from '../../../server/federation/state.js';
import type { Network } from '../../../shared/engines/network.js';
import { resolveTask, type Task, type TaskInput } from '../../../shared/task/task.js';
import { inlinePool, jobRunner } from '../../pool/pool.js';
import { buildScenario, type Scenario } from '../../scenario/scenario.js';
import { SimulatedTransport } from '../../transport.js';
import { cached } from '../support/cache.js';

export interface CurvePoint {
  readonly round: number;
  /** By all clients so far. A Hessian-vector product counts as two. */
  readonly gradients: number;
  readonly accuracy: number;
}

export interface OptimizerTrial {
  /** Ends early where the run diverged. */
  readonly curve: readonly CurvePoint[];
  readonly diverged: boolean;
  /** On all faulty clients together, at the end. */
  readonly faultyWeight: number;
}

export type OptimizerChoices = Pick<TaskInput, 'optimizer' | 'serverOptimizer'>;

function countingNetwork(network: Network, count: (gradients: number) => void): Network {
  const gradient: Network['gradient'] = (...parameters) => {
    count(1);
    return network.gradient(...parameters);
  };
  const hvp: Network['hvp'] = (...parameters) => {
    count(2);
    return network.hvp(...parameters);
  };
  return Object.assign(Object.create(network), { gradient, hvp });
}

async function run({ context: shared, clients }: Scenario, task: Task): Promise<OptimizerTrial> {
  const briefing = { ...shared.briefing, task: { ...shared.briefing.task, optimizer: task.optimizer } };
  const context = { ...shared, task, briefing };
  let gradients = 0;
  const network = countingNetwork(context.network, (more) => {
    gradients += more;
  });
  const pool = inlinePool(jobRunner(network, briefing, clients));
  const federation = await Federation.create(context);
  federation.admit(clients.map(({ id }) => id));
  const curve: CurvePoint[] = [];
  const record = ({ round, test }: RoundRecord): void => {
    if (test) curve.push({ round, gradients, accuracy: Number(test.accuracy) });
  };
  let diverged = false;
  try {
    await runRounds(federation, new SimulatedTransport({ context, clients }, pool), record);
  } catch (error) {
    if (!(error instanceof DivergedError)) throw error;
    diverged = true;
  }
  const faulty = new Set(clients.filter(({ fault }) => fault).map(({ id }) => id));
  const faultyWeight = federation.members
    .reported()
    .reduce((total, { id, weight }) => total + (faulty.has(id) ? weight : 0), 0);
  return { curve, diverged, faultyWeight };
}

/** Cached runs of one federation that differ in their optimizers alone, so that its data is read once. */
export function trialRunner(base: TaskInput): (choices: OptimizerChoices) => Promise<OptimizerTrial> {
  let scenario: Promise<Scenario> | undefined;
  return (choices) => {
    const task = resolveTask({ ...base, ...choices });
    return cached('optimizers', task, async () => {
      scenario ??= buildScenario(task, {});
      const trial = await run(await scenario, task);
      console.error(JSON.stringify(choices), trial.diverged ? 'diverged' : trial.curve.at(-1), trial.faultyWeight);
      return trial;
    });
  };
}
