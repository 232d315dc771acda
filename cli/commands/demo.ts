import { Command } from 'commander';
import type { Summary } from '../../server/run/summary.js';
import { printable } from '../../shared/text.js';
import type { DemoResult } from '../../simulations/demo/demo.js';
import { addRunFlags, addSimulatorFlags, type RunFlags, type SimulatorFlags } from '../flags.js';
import { Progress } from '../output/progress.js';
import { percent, weightBar } from '../output/summary.js';
import { noteTeller, print, printJson, table, tell } from '../output/terminal.js';

const DEFAULT_OUT = 'runs/demo';

function comparison({ learned, fedavg }: DemoResult): string {
  const heaviest = Math.max(...learned.clients.map(({ weight }) => weight));
  const clients = learned.clients.map(({ id, rows, weight, fault }, i) => [
    id,
    fault ? 'flipped' : 'right',
    String(rows),
    fedavg.clients[i].weight.toFixed(3),
    weight.toFixed(3),
    weightBar(weight, heaviest),
  ]);
  const onFlipped = ({ detection }: Summary): string => (detection?.faultyWeight ?? 0).toFixed(3);
  return table(
    [
      ['client', 'labels', 'rows', 'fedavg', 'learned', ''],
      ...clients,
      [],
      ['weight on', 'flipped', '', onFlipped(fedavg), onFlipped(learned)],
      ['test', 'accuracy', '', percent(fedavg.test?.accuracy), percent(learned.test?.accuracy)],
    ],
    [2, 3, 4],
  );
}

async function run({ out = DEFAULT_OUT, json, ...flags }: RunFlags & SimulatorFlags): Promise<void> {
  const { demo } = await import('../../simulations/demo/demo.js');
  tell(
    '20 clients with skewed data train one model. 8 of them have flipped labels, and the coordinator is not told which.',
  );
  const bars = new Map<string, Progress>();
  const result = await demo({
    ...flags,
    out,
    onNote: noteTeller(),
    onRound({ round, rounds, faultyWeight }, strategy) {
      const bar = bars.get(strategy) ?? new Progress(strategy.padEnd(11));
      bars.set(strategy, bar);
      bar.update(round, rounds, `weight on flipped ${faultyWeight.toFixed(3)}`);
    },
  }).finally(() => {
    for (const bar of bars.values()) bar.stop();
  });
  if (json) printJson(result);
  else
    print(
      `\n${comparison(result)}\n\nBoth runs are in ${printable(out)}. Try your own files: steelyard simulate --help`,
    );
}

export function demoCommand(): Command {
  const command = new Command('demo').description('watch clients with wrong labels lose their weight on MNIST');
  return addSimulatorFlags(addRunFlags(command, DEFAULT_OUT)).action(run);
}
