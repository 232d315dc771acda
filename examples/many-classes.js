// Four shops learn to recognize one of very many products, from made-up embeddings. The last shop's labels are wrong.
// node many-classes.js FOLDER [PRODUCTS]
import { mkdirSync, writeFileSync } from 'node:fs';
import { predict } from 'steelyard/server';
import { simulate } from 'steelyard/simulate';

const [folder = 'data', products = 5000] = [process.argv[2], process.argv[3] && Number(process.argv[3])];
const FEATURES = Array.from({ length: 16 }, (_, i) => `x${i + 1}`);
let seed = 1;

function uniform() {
  seed = (seed * 48271) % 2147483647;
  return seed / 2147483647;
}

const centres = Array.from({ length: products }, () =>
  FEATURES.map(() => Math.sign(uniform() - 0.5) + uniform() - 0.5),
);

function write(name, rows, shift = 0) {
  const lines = Array.from({ length: rows }, () => {
    // Some products are far more common than others.
    const product = Math.floor(products * uniform() ** 2);
    const readings = centres[product].map((centre) => (centre + uniform() - 0.5).toFixed(2));
    return [...readings, `product-${(product + shift) % products}`].join();
  });
  writeFileSync(`${folder}/${name}.csv`, `${FEATURES},product\n${lines.join('\n')}\n`);
}

mkdirSync(`${folder}/shops`, { recursive: true });
write('validation', 200);
write('test', 1000);
for (const shop of [1, 2, 3, 4]) write(`shops/shop-${shop}`, 2 * products, shop === 4 ? 1 : 0);

const summary = await simulate(
  {
    objective: 'extreme-multiclass',
    label: 'product',
    validation: `${folder}/validation.csv`,
    test: `${folder}/test.csv`,
    simulation: { clients: `${folder}/shops` },
    rounds: 20,
    // A round costs time for every class, and a step does not. So rounds are few and long.
    localSteps: Math.max(10, Math.ceil(products / 200)),
  },
  { out: `${folder}/run`, workers: 1 },
);
console.log('test:', summary.test);
for (const { id, weight } of summary.clients) console.log(id, 'has the weight', weight.toFixed(3));
const { columns, rows } = await predict(`${folder}/run`, [
  Object.fromEntries(FEATURES.map((x, i) => [x, centres[7][i]])),
]);
console.log('product-7 looks like', Object.fromEntries(columns.slice(0, 4).map((name, i) => [name, rows[0][i]])));
