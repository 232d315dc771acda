// Four libraries learn their papers' topics from made-up citation graphs. The last library's labels are wrong.
// node graph.js FOLDER
import { mkdirSync, writeFileSync } from 'node:fs';
import { predict } from 'steelyard/server';
import { simulate } from 'steelyard/simulate';

const folder = process.argv[2] ?? 'data';
const TOPICS = ['biology', 'law', 'physics'];
let seed = 1;

function uniform() {
  seed = (seed * 48271) % 2147483647;
  return seed / 2147483647;
}

/** A paper's own words say little, but it mostly cites its own topic. Every other paper has no label. */
function write(name, papers, shift = 0) {
  const nodes = Array.from({ length: papers }, (_, paper) => {
    const words = TOPICS.map((_, topic) => (Number(topic === paper % 3) + 5 * uniform()).toFixed(2));
    return [`paper-${paper}`, ...words, paper % 2 ? '' : TOPICS[(paper + shift) % 3]].join();
  });
  const edges = Array.from({ length: 4 * papers }, (_, edge) => {
    const topic = uniform() < 0.9 ? edge % 3 : Math.floor(3 * uniform());
    return `paper-${edge % papers},paper-${3 * Math.floor((papers / 3) * uniform()) + topic}`;
  });
  mkdirSync(`${folder}/${name}`, { recursive: true });
  writeFileSync(`${folder}/${name}/nodes.csv`, `id,cell,court,quark,topic\n${nodes.join('\n')}\n`);
  writeFileSync(`${folder}/${name}/edges.csv`, `source,target\n${edges.join('\n')}\n`);
}

write('validation', 300);
write('test', 900);
for (const library of [1, 2, 3, 4]) write(`libraries/library-${library}`, 300, library === 4 ? 1 : 0);

const summary = await simulate(
  {
    objective: 'gnn-feature-momentum',
    model: { name: 'mlp', hidden: [16] },
    label: 'topic',
    validation: `${folder}/validation`,
    test: `${folder}/test`,
    simulation: { clients: `${folder}/libraries` },
    rounds: 30,
  },
  { out: `${folder}/run`, workers: 1 },
);
console.log('test:', summary.test);
for (const { id, weight } of summary.clients) console.log(id, 'has the weight', weight.toFixed(3));
const { columns, rows } = await predict(`${folder}/run`, `${folder}/test`);
console.log(Object.fromEntries(columns.map((name, i) => [name, rows[1][i]])));
