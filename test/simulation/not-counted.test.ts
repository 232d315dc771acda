import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { simulate } from 'steelyard/simulate';
import { expect, test } from 'vitest';
import { coordinate, TOKEN } from '../coordinator/harness.js';
import { runCli } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';
import { writeSites } from '../support/sites.js';

// The last site has one class, so it cannot form the pairs of an AUC objective.
const sites = writeSites({ sites: 3, bad: 0, classes: ['no', 'yes'] });
const lines = readFileSync(sites.files[2], 'utf8').split('\n');
writeFileSync(sites.files[2], lines.filter((line) => !line.endsWith('yes')).join('\n'));
const task = { ...sites.task, objective: 'auc', model: 'linear', rounds: 3 };
const REASON = /no positive/;
const LAST_HAS_NO_WEIGHT = [
  { weight: 0.5 },
  { weight: 0.5 },
  { weight: 0, rounds: 0, notCounted: expect.stringMatching(REASON) },
];

test.each(['primal-dual', 'first-order', 'fedavg', 'median'])(
  'under %s a client that always declines has no weight',
  async (strategy) => {
    const weights: number[] = [];
    const summary = await simulate(
      { ...task, strategy },
      { onRound: ({ clients }) => weights.push(clients[2].weight) },
    );
    expect(summary).toMatchObject({ clients: LAST_HAS_NO_WEIGHT, effectiveClients: 2 });
    expect(weights).toEqual([0, 0, 0]);
  },
);

test.each([['simulate'], ['compare', '--strategies', 'primal-dual', '--seeds', '1']])(
  '%s says why',
  async (...command) => {
    const flags = [...sites.flags, '--clients', sites.clients, '--objective', 'auc', '--rounds', '2', '--json'];
    const { stderr } = await runCli([...command, ...flags], { cwd: scratchFolder() });
    expect(stderr).toMatch(/No reply of "site-02" counted: it has no positive/);
  },
);

test('in a deployment the operator and the owner see no weight, and the reason', async () => {
  const { url, out, finished, client } = await coordinate(task, { minClients: 3, stay: true });
  const options = { cwd: scratchFolder(), env: { STEELYARD_TOKEN: TOKEN } };
  const results = await Promise.all(sites.files.map((file) => runCli(['join', url, '--data', file], options)));
  expect((await finished).clients).toMatchObject(LAST_HAS_NO_WEIGHT);
  expect(await client('site-02')).toMatchObject({ weight: 0, problem: { reason: expect.stringMatching(REASON) } });
  expect(results[2].stdout).toMatch(/is 0\.0000\..*None of its replies counted: it has no positive/s);
  expect(results[0].stdout).not.toMatch(/None of its replies/);
  expect(readFileSync(join(out, 'report.html'), 'utf8')).toMatch(REASON);
});
