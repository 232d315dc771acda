import { type Command, InvalidArgumentError, Option } from 'commander';
import type { EngineOptions } from '../shared/engines/select.js';
import { SteelyardError } from '../shared/errors.js';
import type { TaskInput } from '../shared/task/task.js';
import { printStatus } from './output/terminal.js';

export interface RunFlags {
  readonly rounds?: number;
  readonly seed?: number;
  readonly out?: string;
  readonly json?: boolean;
}

export interface TaskFlags extends RunFlags {
  readonly validation?: string;
  readonly test?: string;
  readonly label?: string;
  readonly positive?: string;
  readonly classes?: string;
  readonly text?: string[];
  readonly encoder?: string;
  readonly model?: string;
  readonly strategy?: string;
  readonly objective?: string;
  readonly validationObjective?: string;
  readonly group?: string;
}

export interface SimulatorFlags extends EngineOptions {
  readonly workers?: number;
}

export interface SimulationFlags extends TaskFlags, SimulatorFlags {
  readonly clients?: string;
  readonly train?: string;
  readonly siteColumn?: string;
  readonly redis?: string;
}

export function wholeNumber(least: number, most: number = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    const value = /^-?\d+$/.test(text) ? Number(text) : Number.NaN;
    if (value >= least && value <= most) return value;
    const range = most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`;
    throw new InvalidArgumentError(`It must be a whole number ${range}.`);
  };
}

export function addRunFlags(command: Command, defaultOut: string): Command {
  return command
    .option('--rounds <n>', 'rounds to run', wholeNumber(1))
    .option('--seed <n>', 'seed of every random choice', wholeNumber(0))
    .option('--out <dir>', `run folder (default: ${defaultOut})`)
    .option('--json', 'print the summary as JSON, and nothing else, on stdout');
}

export function addClientFlags(command: Command): Command {
  return command
    .option('--clients <dir>', "a folder with a file or subfolder for each client, named by the client's id")
    .addOption(new Option('--train <file>', 'one file to split among simulated clients').conflicts('clients'))
    .addOption(
      new Option(
        '--site-column <column>',
        "the column of --train that names each row's client; never an input",
      ).conflicts('clients'),
    );
}

/** A repeated flag has always overridden the earlier one, but here it may be meant as a list. */
function lastLabel(label: string, earlier?: string): string {
  if (earlier !== undefined) printStatus('note: Only the last --label counts. For several, write --label a,b.');
  return label;
}

export function addDataFlags(command: Command): Command {
  return command
    .option('--validation <file>', "the coordinator's own trusted rows")
    .option('--test <file>', 'rows that are only evaluated')
    .option('--label <column>', 'the column to predict, or several with commas between them', lastLabel)
    .option('--positive <class>', 'the positive class (default: the last of two)');
}

export interface ModuleFlags {
  readonly module?: string[];
}

export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function moduleOption(): Option {
  return new Option(
    '--module <file>',
    'a module with your own objectives, optimizers or strategies; may be repeated',
  ).argParser(collect);
}

/** Adds --module to a command that needs the components on its own thread, and loads them before it runs. */
export function addModuleFlag(command: Command): Command {
  return command.addOption(moduleOption()).hook('preAction', async () => {
    const { module } = command.opts<ModuleFlags>();
    if (module !== undefined) await (await import('../server/run/modules.js')).loadModules(module);
  });
}

export function addTaskFlags(command: Command, defaultOut: string): Command {
  addDataFlags(command)
    .argument('[task]', 'a JSON task file; flags override it')
    .option('--classes <file>', 'a table whose label column has every class, where the validation rows lack some')
    .option('--text <column>', 'a column of free text to learn from; may be repeated', collect)
    .option('--encoder <id-or-folder>', 'a pretrained ONNX model for the text or photos: a Hugging Face id or a folder')
    .option('--model <name-or-file>', 'a preset, or a model file such as net.onnx (default: mlp)')
    .option('--strategy <name>', 'how replies are combined (default: primal-dual)')
    .option('--objective <name>', 'what clients minimise (default: cross-entropy)')
    .option('--validation-objective <name>', 'what client weights are learned for (default: the objective)')
    .option('--group <column>', "each row's group, query, user or bag, for objectives that need one");
  return addRunFlags(addModuleFlag(command), defaultOut);
}

export function addEngineFlags(command: Command): Command {
  return command
    .addOption(new Option('--engine <name>', 'what computes (default: auto)').choices(['wasm', 'tfjs', 'auto']))
    .option('--backend <name>', 'the TensorFlow.js backend of the tfjs engine');
}

export function addSimulatorFlags(command: Command): Command {
  return addEngineFlags(command).option(
    '--workers <n>',
    'threads for the clients (default: the cores)',
    wholeNumber(1),
  );
}

export function taskOverrides(flags: TaskFlags): TaskInput {
  const { validation, test, label, positive, model, strategy, objective, validationObjective, group, rounds, seed } =
    flags;
  return {
    validation,
    test,
    label,
    positive,
    model,
    strategy,
    objective,
    validationObjective,
    group,
    rounds,
    seed,
    text: flags.text,
    encoder: flags.encoder,
  };
}

function withPassword(url: string): string {
  const password = process.env.STEELYARD_REDIS_PASSWORD;
  return password && URL.canParse(url)
    ? Object.assign(new URL(url), { password: encodeURIComponent(password) }).href
    : url;
}

export function redisOption(meaning: string): Option {
  return new Option(
    '--redis <url>',
    `${meaning}; STEELYARD_REDIS_PASSWORD keeps its password off the command line`,
  ).argParser(withPassword);
}

export function addSimulationFlags(command: Command, defaultOut: string): Command {
  addSimulatorFlags(addTaskFlags(addClientFlags(command), defaultOut));
  return command.addOption(redisOption('hand the work to `steelyard worker` processes through this Redis'));
}

export function simulationOverrides(flags: SimulationFlags): TaskInput {
  const { clients, train, siteColumn: column } = flags;
  const simulation = {
    ...(clients !== undefined && { clients }),
    ...(train !== undefined && { train }),
    ...(column !== undefined && { partition: { name: 'column', column } }),
  };
  return { ...taskOverrides(flags), simulation: Object.keys(simulation).length > 0 ? simulation : undefined };
}

export interface ListenerFlags {
  readonly port?: number;
  readonly host?: string;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly trustProxy?: boolean;
  readonly proxyHops?: number;
  readonly maxConnections?: number;
  readonly channel?: string;
}

export function addListenerFlags(command: Command, defaultPort: number): Command {
  return command
    .option('--port <n>', `port to listen on; 0 takes a free one (default: ${defaultPort})`, wholeNumber(0, 65535))
    .option('--host <address>', 'address to listen on (default: 127.0.0.1)')
    .option('--tls-cert <file>', 'certificate chain, as PEM')
    .option('--tls-key <file>', 'its private key, as PEM')
    .option('--trust-proxy', "take clients' addresses from X-Forwarded-For")
    .addOption(
      new Option('--proxy-hops <n>', 'the same, behind this many proxies in a row (default: 1)')
        .argParser(wholeNumber(1))
        .implies({ trustProxy: true }),
    )
    .option(
      '--max-connections <n>',
      'most open connections (default: twice the most clients, plus 100)',
      wholeNumber(1),
    )
    .option('--channel <name>', 'names one run among those that share a Redis (default: main)');
}

export function tlsOf({ tlsCert: cert, tlsKey: key }: ListenerFlags): { cert: string; key: string } | undefined {
  if (cert !== undefined && key !== undefined) return { cert, key };
  if ((cert ?? key) === undefined) return undefined;
  throw new SteelyardError('TLS needs both --tls-cert and --tls-key.');
}
