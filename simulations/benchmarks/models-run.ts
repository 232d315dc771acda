/** The wasm engine's side of models.ts. It takes an ONNX file and a thread count, and answers as torch_models.py does. */
import { createInterface } from 'node:readline';
import { readModelFile } from '../../server/run/model-file.js';
import { createModel } from '../../shared/index.js';
import { Random } from '../../shared/math/random.js';
import { sizeOf } from '../../shared/math/shapes.js';
import { flatWeights, type ModelDefinition } from '../../shared/model/definition.js';
import { loadGraph } from '../../shared/model/parse-graph.js';
import { markTrainable } from '../../shared/model/trainable.js';

const ROWS = 16;
const [path, threads] = process.argv.slice(2);
const file: Awaited<ReturnType<typeof readModelFile>> = await readModelFile(path);
const definition: ModelDefinition = markTrainable(file.topology, file.weights);
const model: Awaited<ReturnType<typeof createModel>> = await createModel(definition, {
  engine: 'wasm',
  threads: Number(threads),
});
const inputSize: number = sizeOf((await loadGraph(definition.topology)).nodes[0].shape);
const random: Random = new Random('model benchmark');
const w: Float32Array = flatWeights(definition);
const v: Float32Array = w.map(() => random.normal());
const draw = (): number => (path.endsWith('minilm.onnx') ? 1 + Math.floor(30521 * random.uniform()) : random.uniform());
const inputs: Float32Array = Float32Array.from({ length: ROWS * inputSize }, draw);
const labels: Float32Array = Float32Array.from({ length: ROWS }, (_, row) => row % 10);

for await (const _ of createInterface({ input: process.stdin })) {
  const start = performance.now();
  await model.loss({ name: 'cross-entropy' }, { inputs, labels }).evaluate(w);
  const product = await model.loss({ name: 'cross-entropy' }, { inputs, labels }).hvp(w, v);
  const ms = performance.now() - start;
  if (!product.every(Number.isFinite)) throw new Error('The product is not finite.');
  console.log(JSON.stringify({ ms, megabytes: process.resourceUsage().maxRSS / 1024 }));
}
model.dispose();
