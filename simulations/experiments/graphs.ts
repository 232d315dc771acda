// Writes the table in docs/graphs.md. Its argument is a folder with cora.content and cora.cites.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Random } from '../../shared/math/random.js';
import { mean } from '../../shared/math/vectors.js';
import type { TaskInput } from '../../shared/task/task.js';
import { publishRows } from '../support/publish.js';
import { cachedSimulation } from './support/cache.js';

const [SITES, SEEDS, VALIDATION, TEST] = [5, [0, 1], 200, 1000];
const GNN = 'gnn-feature-momentum';

const read = (name: string): string[][] =>
  readFileSync(join(process.argv[2], name), 'utf8')
    .trim()
    .split('\n')
    .map((line) => line.trim().split(/\s+/));
const [papers, citations] = [read('cora.content'), read('cora.cites')];

/** Sites take turns to claim a paper next to one of their own, so that each has a part that hangs together. */
function growSites(random: Random): Map<string, number> {
  const around = new Map(papers.map(([id]): [string, string[]] => [id, []]));
  for (const [a, b] of citations) {
    around.get(a)?.push(b);
    around.get(b)?.push(a);
  }
  const [sites, spare] = [new Map<string, number>(), random.shuffle([...around.keys()])];
  const queues = Array.from({ length: SITES }, (): string[] => []);
  for (let site = 0; sites.size < papers.length; site = (site + 1) % SITES) {
    queues[site] = queues[site].filter((id) => !sites.has(id));
    const id = queues[site][0] ?? spare.find((other) => !sites.has(other));
    sites.set(id, site);
    queues[site].push(...(around.get(id) ?? []));
  }
  return sites;
}

/** The validation and test graphs are the whole one, with their own labels. A site sees only its part. */
function writeFederation(seed: number): TaskInput {
  const folder = join('runs', 'experiments', 'graphs', `cora-${seed}`);
  const random = new Random(seed, 'cora');
  const sites = growSites(random);
  const ranks = random.shuffle([...papers.keys()]);
  const write = (name: string, [from, to]: number[], has = (_: string): boolean => true): string => {
    const header = ['id', ...papers[0].slice(2).map((_, i) => `word${i + 1}`), 'topic'];
    const nodes = papers
      .map((cells, i) => (ranks[i] >= from && ranks[i] < to ? cells : [...cells.slice(0, -1), '']))
      .filter(([id]) => has(id));
    const edges = citations.filter((ends) => ends.every(has));
    mkdirSync(join(folder, name), { recursive: true });
    writeFileSync(join(folder, name, 'nodes.csv'), [header, ...nodes].join('\n'));
    writeFileSync(join(folder, name, 'edges.csv'), ['source,target', ...edges].join('\n'));
    return join(folder, name);
  };
  for (let site = 0; site < SITES; site++)
    write(`sites/site-${site}`, [VALIDATION + TEST, papers.length], (id) => sites.get(id) === site);
  const [validation, test] = [write('validation', [0, VALIDATION]), write('test', [VALIDATION, VALIDATION + TEST])];
  return { validation, test, simulation: { clients: join(folder, 'sites') } };
}

const FAULTS = [{ name: 'flipped-labels', clients: ['site-0'] }];
const METHODS: readonly (TaskInput & { title: string; isFaulty?: boolean })[] = [
  { title: 'The starting model', rounds: 1, localSteps: 1, optimizer: { name: 'sgd', lr: 1e-30 } },
  { title: '`cross-entropy` on the nodes alone', objective: 'cross-entropy' },
  { title: 'Defaults: 2 neighbours, `gamma` 0.9' },
  { title: 'No momentum: `gamma` 1', objective: { name: GNN, gamma: 1 } },
  { title: 'Every neighbour', objective: { name: GNN, gamma: 1, neighbours: 1000 } },
  { title: 'One site mislabelled', isFaulty: true },
  { title: 'One site mislabelled, `fedavg`', isFaulty: true, strategy: 'fedavg' },
];

const federations = SEEDS.map(writeFederation);
const rows = [];
for (const { title, isFaulty, ...settings } of METHODS) {
  const summaries = [];
  for (const [seed, { validation, test, simulation }] of federations.entries()) {
    // As tables, the sites are their folders' files with the right columns.
    const ending = settings.objective === 'cross-entropy' ? '/nodes.csv' : '';
    const task: TaskInput = {
      ...{ objective: GNN, model: { name: 'mlp', hidden: [32] }, label: 'topic', rowId: 'id', scaling: 'none' },
      ...{ validation: `${validation}${ending}`, test: `${test}${ending}`, seed, rounds: 60, evaluateEvery: 60 },
      optimizer: { name: 'sgd', lr: 0.2 },
      simulation: { ...simulation, faults: isFaulty ? FAULTS : [] },
      ...settings,
    };
    summaries.push(await cachedSimulation('graphs', title, task, { workers: 1 }));
  }
  const accuracies = summaries.map(({ test }) => 100 * Number(test?.accuracy));
  rows.push({
    Training: title,
    'Test accuracy, %': `${mean(accuracies).toFixed(1)} (${accuracies.map((value) => value.toFixed(1)).join(', ')})`,
    "That site's weight": isFaulty ? summaries.map(({ clients }) => clients[0].weight.toFixed(3)).join(', ') : '',
  });
}
publishRows('docs/graphs.md', 'cora', rows);
