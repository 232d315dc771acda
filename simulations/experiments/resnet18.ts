// A pretrained ResNet-18 from ONNX is fine-tuned over real sockets by a browser and three Node clients, one of them with
// wrong labels. The result is then loaded back into PyTorch. PYTHON names an interpreter with torch, timm and onnx.
import { execFileSync } from 'node:child_process';
import { createReadStream, existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import * as z from 'zod';
import * as sdk from '../../client-sdk/node.js';
import type { Summary } from '../../server/federation/summary.js';
import { serve } from '../../server/index.js';
import { predict } from '../../server/run/predict.js';
import { columnText, readTable, type Source, type Table } from '../../shared/data/index.js';
import { concatBytes } from '../../shared/files.js';
import { fashionMnist } from '../datasets.js';
import { launchChromium } from '../support/chromium.js';
import { idxFile } from '../support/idx-file.js';
import { publishRows } from '../support/publish.js';

const FOLDER = 'runs/resnet18';
const SCRIPT: string = fileURLToPath(
  new URL('../../../simulations/experiments/resnet18/in_pytorch.py', import.meta.url),
);
const SIDE = 56;
const [SITE_ROWS, VALIDATION_ROWS, TEST_ROWS] = [300, 200, 500];
const TOKEN = 'experiment-token';

interface Images {
  readonly pixels: Uint8Array;
  readonly labels: readonly number[];
}

/** Each grey pixel becomes 2 x 2 pixels of three channels. */
function enlarged(table: Table, first: number, rows: number): Images {
  const grey = table.matrix?.values ?? new Uint8Array(0);
  const image = (row: number): Uint8Array =>
    Uint8Array.from({ length: SIDE * SIDE * 3 }, (_, i) => {
      const pixel = Math.floor(i / 3);
      return grey[784 * row + 28 * Math.floor(pixel / SIDE / 2) + ((pixel % SIDE) >> 1)];
    });
  const labels = columnText(table, table.columns[0].name).slice(first, first + rows);
  return { pixels: concatBytes(labels.map((_, row) => image(first + row))), labels: labels.map(Number) };
}

function writeIdx(name: string, { pixels, labels }: Images): Exclude<Source, string> {
  const paths = { images: `${FOLDER}/${name}-images`, labels: `${FOLDER}/${name}-labels` };
  writeFileSync(paths.images, idxFile([labels.length, SIDE, SIDE, 3], [pixels]));
  writeFileSync(paths.labels, idxFile([labels.length], [Uint8Array.from(labels)]));
  return paths;
}

function python(...args: string[]): string {
  return execFileSync(process.env.PYTHON ?? 'python3', [SCRIPT, ...args], { encoding: 'utf8' });
}

async function joinInBrowser(url: string, { pixels, labels }: Images): Promise<void> {
  const browser = await launchChromium();
  try {
    const page = await browser.newPage();
    await page.goto(`${url}/join`);
    await page.evaluate(
      async ({ base64, labels, ...options }) => {
        const hosted: typeof sdk = await import(`${options.url}/sdk/steelyard.js`);
        const inputs = Float32Array.from(atob(base64), (byte) => byte.charCodeAt(0));
        await (await hosted.join({ ...options, data: { inputs, labels }, threads: 1, state: false })).finished;
      },
      { url, token: TOKEN, id: 'browser', base64: Buffer.from(pixels).toString('base64'), labels },
    );
  } finally {
    await browser.close();
  }
}

async function joinInNode(url: string, id: string, { pixels, labels }: Images): Promise<void> {
  const data = { inputs: Float32Array.from(pixels), labels };
  await (await sdk.join({ url, token: TOKEN, id, data, threads: 1, state: `${FOLDER}/${id}` })).finished;
}

mkdirSync(FOLDER, { recursive: true });
const path: string = `${FOLDER}/resnet18.onnx`;
if (!existsSync(path)) python('export', path, String(SIDE));
const train: Table = await readTable(fashionMnist().train, createReadStream);
const [inBrowser, north, south, wrong] = [0, 1, 2, 3].map((site) => enlarged(train, site * SITE_ROWS, SITE_ROWS));
const test: Exclude<Source, string> = writeIdx(
  'test',
  enlarged(await readTable(fashionMnist().test, createReadStream), 0, TEST_ROWS),
);
const out: string = `${FOLDER}/run`;
const coordinator: Awaited<ReturnType<typeof serve>> = await serve(
  {
    validation: writeIdx('validation', enlarged(train, 4 * SITE_ROWS, VALIDATION_ROWS)),
    test,
    model: { name: 'file', path, train: ['layer4.1.*', 'fc.*'] },
    scaling: 'standard',
    optimizer: { name: 'sgd', lr: 0.1 },
    ...{ rounds: 20, localSteps: 5, batchSize: 16, evaluateEvery: 5 },
  },
  { out, port: 0, token: TOKEN, minClients: 4, onRound: ({ round }) => console.error(`Round ${round}`) },
);
await Promise.all([
  joinInBrowser(coordinator.url, inBrowser),
  joinInNode(coordinator.url, 'north', north),
  joinInNode(coordinator.url, 'south', south),
  joinInNode(coordinator.url, 'mislabelled', { ...wrong, labels: wrong.labels.map((label) => (label + 1) % 10) }),
]);
const summary: Summary = await coordinator.finished;

const theirs: number[][] = z
  .array(z.array(z.number()))
  .parse(JSON.parse(python('predict', `${out}/model`, String(SIDE), test.images)));
const ours: number[][] = (await predict(out, test)).rows.map((row) => row.slice(1).map(Number));
const best = (row: number[]): number => row.indexOf(Math.max(...row));
const differences: number[] = ours.flatMap((row, i) => row.map((p, k) => Math.abs(p - theirs[i][k])));
publishRows('docs/models.md', 'resnet18', [
  {
    'Test accuracy': `${(100 * (summary.test?.accuracy ?? Number.NaN)).toFixed(1)}%`,
    'Client weights': summary.clients.map(({ id, weight }) => `${id} ${weight.toFixed(3)}`).join(', '),
    "PyTorch's class is the same": `${ours.filter((row, i) => best(row) === best(theirs[i])).length} of ${TEST_ROWS}`,
    'Largest difference in a probability': Math.max(...differences).toExponential(0),
  },
]);
