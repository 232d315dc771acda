/** The list objectives on InstEval: students' ratings of their lecturers at ETH Zurich, from 1 to 5. */

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { writeRunFiles } from '../../../server/run/folder.js';
import type { Choice } from '../../../shared/components/registry.js';
import { markdownTable } from '../../../shared/format.js';
import { Random } from '../../../shared/math/random.js';
import { meanByGroup } from '../../../shared/metrics/groups.js';
import { ndcg } from '../../../shared/metrics/ndcg.js';
import { papAtK } from '../../../shared/metrics/partial.js';
import type { TaskInput } from '../../../shared/task/task.js';
import { publicTableFile } from '../support/public-tables.js';
import { FOLDER, train, withModel } from './trained.js';

const SITES = 20;
const MIN_RATINGS = 40;
const [TEST_RATINGS, VALIDATION_RATINGS] = [10, 5];
const SLOTS = 3;

/** Each objective with its label: the relevance from 0 to 4, or whether the rating is 4 or 5. */
const ENTRIES: readonly (readonly [Choice, 'relevance' | 'liked'])[] = [
  [{ name: 'squared-error' }, 'relevance'],
  [{ name: 'cross-entropy' }, 'liked'],
  [{ name: 'ndcg' }, 'relevance'],
  [{ name: 'listwise-ce' }, 'relevance'],
  [{ name: 'ndcg-top-k', topK: SLOTS }, 'relevance'],
  [{ name: 'pap-at-k', k: SLOTS }, 'liked'],
];

/** Each student is at one site, and has some ratings held out. */
async function ratingsTask(): Promise<TaskInput> {
  const [header, ...lines] = readFileSync(publicTableFile({ source: 'lme4', name: 'InstEval' }), 'utf8')
    .replaceAll('"', '')
    .trim()
    .split('\n')
    .map((line) => line.split(','));
  const [student, lecturer, rating] = ['s', 'd', 'y'].map((name) => header.indexOf(name));
  const byStudent = new Map<string, string[][]>();
  for (const line of lines) byStudent.set(line[student], [...(byStudent.get(line[student]) ?? []), line]);
  const items = [...new Set(lines.map((line) => line[lecturer]))];
  const lists = [...byStudent.values()].filter(({ length }) => length >= MIN_RATINGS);

  const files = new Map<string, string>();
  for (const [user, list] of lists.entries()) {
    for (const [i, line] of new Random(user, 'ratings').shuffle(list).entries()) {
      const isHeld = i < TEST_RATINGS + VALIDATION_RATINGS;
      const file = i < TEST_RATINGS ? 'test.csv' : isHeld ? 'validation.csv' : `sites/site-${user % SITES}.csv`;
      const stars = Number(line[rating]);
      const row = [user, items.indexOf(line[lecturer]), user, stars - 1, Number(stars >= 4)];
      files.set(file, `${files.get(file) ?? 'user,item,list,relevance,liked\n'}${row}\n`);
    }
  }
  const folder = join(FOLDER, 'ratings');
  await writeRunFiles(folder, files);
  return {
    validation: join(folder, 'validation.csv'),
    test: join(folder, 'test.csv'),
    group: 'list',
    model: { name: 'matrix-factorization', users: lists.length, items: items.length, dimensions: 4 },
    strategy: 'fedavg',
    optimizer: { name: 'adam', lr: 0.05 },
    rounds: 100,
    participation: { size: 5 },
    evaluateEvery: 5,
    earlyStopping: { patience: 25 },
    simulation: { clients: join(folder, 'sites') },
  };
}

export async function listsTable(): Promise<string> {
  const task = await ratingsTask();
  const rows: string[][] = [];
  for (const [objective, label] of ENTRIES) {
    const { path, exportedRound } = await train({ ...task, objective, label });
    const points = await withModel(path, async ({ network, weights, read }) => {
      const test = await read(task.test, { label: 'relevance', classes: null, target: undefined });
      const scores = await network.outputs(weights, { inputs: test.inputs });
      const over = (metric: Parameters<typeof meanByGroup>[0], labels = test.labels): number =>
        100 * Number(meanByGroup(metric, scores, labels, test.groups ?? []).mean);
      const liked = test.labels.map((relevance) => Number(relevance >= 3));
      return [
        over((own, labels) => ndcg(own, labels)),
        over((own, labels) => ndcg(own, labels, { k: SLOTS })),
        over((own, labels) => papAtK(own, labels, { k: SLOTS }), liked),
      ];
    });
    rows.push([`\`${objective.name}\``, ...points.map((value) => value.toFixed(1)), String(exportedRound)]);
  }
  return markdownTable(['Objective', 'NDCG', `NDCG@${SLOTS}`, `pAp@${SLOTS}`, 'Round'], rows);
}
