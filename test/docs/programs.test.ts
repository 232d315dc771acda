import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join as joinPath } from 'node:path';
import { join } from 'steelyard/client';
import { describe, expect, onTestFinished, test } from 'vitest';
import { coordinate, TOKEN } from '../coordinator/harness.js';
import { hasChromium, launchChromium } from '../support/chromium.js';
import { startProcess } from '../support/cli.js';
import { outputOf, samples, usersFolder } from './manual.js';

const { take, untaken } = samples('js', 'ts');

function start(program: string, cwd = usersFolder()) {
  writeFileSync(joinPath(cwd, 'task.json'), JSON.stringify(TASK));
  writeFileSync(joinPath(cwd, 'sample.mjs'), program);
  return startProcess('node', ['sample.mjs'], { cwd, env: { NO_COLOR: '1' } });
}

/** Runs a sample after what its text takes for given, and gives the value of `result`. */
async function resultOf(result: string, ...parts: string[]) {
  const output = await outputOf(start([...parts, `console.log('=', JSON.stringify(${result}));`].join('\n')));
  return JSON.parse(output.replace(/.*^= /ms, ''));
}

const TASK = {
  validation: 'validation.csv',
  test: 'test.csv',
  label: 'class',
  rounds: 20,
  simulation: { clients: 'sites' },
};
const SIMULATE = `import { simulate } from 'steelyard/simulate'; const task = ${JSON.stringify(TASK)};`;
const A_MODEL = `
  import * as tf from '@tensorflow/tfjs';
  const layersModel = tf.sequential({ layers: [tf.layers.dense({ units: 1, inputShape: [2] })] });
  const [inputs, labels] = [Float32Array.of(1, 0, 0, 1, 1, 1, 0, 0), Float32Array.of(1, 0, 1, 0)];
  const [w, v, groups, ids] = [new Float32Array(3), Float32Array.of(0, 0, 1), [0, 0, 1, 1], [0, 1, 2, 3]];`;
const CREATORS = "import { createModel, createOptimizer } from 'steelyard';";

describe('in Node', () => {
  // tutorials.test.ts runs it.
  take('docs/tutorials/tables.md');

  const simulation = take('docs/simulation.md');
  test('a simulation reports its rounds', async () => {
    expect(await outputOf(start(simulation))).toMatch(/^1\n2\n.*\n300\n$/s);
  });

  const [onWasm, onGpu] = ['docs/engines.md', 'docs/gpu.md'].map((page) => take(page));
  test('an engine gives a value, a gradient and a product', async () => {
    const results = await resultOf('[value, [...gradient], product[2]]', A_MODEL, onWasm);
    expect(results).toEqual([expect.closeTo(Math.LN2), [-0.25, 0, 0], 0.25]);
    // test/tfjs runs the GPU backends themselves.
    expect(await resultOf('model.backend', A_MODEL, CREATORS, onGpu.replace('webgpu', 'cpu'))).toBe('cpu');
  });

  const [tracked, ownObjective] = ['model.loss', 'registerObjective'].map((mark) => take('docs/objectives.md', mark));
  test('objectives track their state, and your own is trained', async () => {
    const given = "const model = await createModel(layersModel), optimizer = createOptimizer('sgd');";
    const results = await resultOf(
      '[state.step, w[0] > 0, (await loss.evaluate(w)).value < 0]',
      A_MODEL,
      CREATORS,
      given,
      tracked,
    );
    expect(results).toEqual([1, true, true]);
    const settings =
      "objective: { name: 'soft-worst-error', temperature: 1000 }, optimizer: { name: 'sgd', lr: 0.005 }";
    const loss = `(await simulate({ ...task, label: 'age', ${settings} })).test.loss`;
    // Ages are near 50, with noise of variance 36.
    expect(await resultOf(loss, SIMULATE, ownObjective)).toBeLessThan(60);
  });

  const [alone, ownOptimizer, ownWork] = ['createOptimizer', 'registerOptimizer', 'validationLoss'].map((mark) =>
    take('docs/optimizers.md', mark),
  );
  test('an optimizer steps alone and resumes, and your own trains', async () => {
    const given = `const w = new Float32Array(7), loss = { evaluate: async (w) => ({ value: 0, gradient: w.map(() => 1) }) };`;
    expect(await resultOf('[w[0] < 0, resumed.state.mSteps]', CREATORS, given, alone)).toEqual([true, 1]);
    const accuracy = "(await simulate({ ...task, optimizer: 'rmsprop' })).test.accuracy";
    expect(await resultOf(accuracy, SIMULATE, ownOptimizer)).toBeGreaterThan(0.9);
  });

  test('your own local work lowers its loss', async () => {
    const given = `import { join } from 'steelyard/client'; import { serve } from 'steelyard/server';
      const data = { path: 'sites/a.csv' }, options = { port: 0, minClients: 1 };`;
    const { validation } = await resultOf('await coordinator.finished', given, ownWork);
    expect(validation.loss).toBeLessThan(0.1);
  });

  const embedded = take('docs/api.md');
  test('an embedded coordinator serves its clients', async () => {
    const cwd = usersFolder();
    const program = start(
      `${embedded.replace("out: 'run'", '$&, port: 0').replace("'class'", '$&, rounds: 3')}console.log(summary.clients.length);`,
      cwd,
    );
    const [, url, token] = await program.printed(/(http\S+) (\w+) \w+\n/);
    const data = { path: joinPath(cwd, 'sites/a.csv') };
    await Promise.all([...'abcd'].map((id) => join({ url, token, id, data, state: false, worker: false })));
    expect(await outputOf(program)).toMatch(/\n4\n$/);
  });

  const predicting = take('docs/predicting.md', 'loadPredictor(');
  test('a finished run predicts from a row', async () => {
    const given = "await simulate(task, { out: 'runs/first' });";
    expect(await resultOf('[prediction, probabilities.low > 0.5]', SIMULATE, given, predicting)).toEqual(['low', true]);
  });
});

describe('in a page', () => {
  const fromCoordinator = take('docs/sdk.md', '/sdk/steelyard.js');
  const pages = [
    ["the README's page", take('README.md'), 'client.weight', 1],
    ["the SDK's first sample", take('docs/sdk.md', 'client.predict'), 'prediction', 'low'],
    ['fine-tuning', fromCoordinator + take('docs/predicting.md', 'fineTune()'), "'model.json' in files", true],
    ['training while charging', fromCoordinator + take('docs/sdk.md', 'getBattery'), 'battery.charging', true],
  ] as const;

  test.runIf(hasChromium).each(pages)('%s', async (_name, program, result, expected) => {
    const cwd = usersFolder();
    const site = createServer().listen(0, '127.0.0.1');
    onTestFinished(() => void site.close());
    await once(site, 'listening');
    const origin = `http://127.0.0.1:${(site.address() as AddressInfo).port}`;
    const task = { validation: joinPath(cwd, 'validation.csv'), test: undefined, label: 'class', rounds: 20 };
    const { url, finished } = await coordinate(task, { origins: [origin] });
    const rows = JSON.stringify(readFileSync(joinPath(cwd, 'sites/b.csv'), 'utf8'));
    // The page is on mains power, whatever this machine is.
    const body = `<script type="importmap">{ "imports": { "steelyard/client": "${url}/sdk/steelyard.js" } }</script>
      <script type="module">
        const url = '${url}', token = '${TOKEN}', file = new File([${rows}], 'b.csv'), data = file;
        navigator.getBattery = async () => ({ charging: true });
        ${program.replaceAll(/http:\/\/127\.0\.0\.1:8080|https:\/\/fl\.example\.org/g, url)}
        window.results = [${result}];
      </script>`;
    site.on('request', (_request, response) => response.setHeader('Content-Type', 'text/html').end(body));
    const browser = await launchChromium();
    onTestFinished(() => browser.close());
    const page = await browser.newPage();
    await page.goto(origin);
    const trained = program.includes('holdBack') ? expect.toSatisfy((count) => count < 30) : 30;
    expect((await finished).clients).toMatchObject([{ rows: trained, rounds: 20 }]);
    expect(await (await page.waitForFunction('window.results')).jsonValue()).toEqual([expected]);
  });
});

test('no program of the manual is left out', () => {
  // contributing.test.ts builds those of CONTRIBUTING.md.
  expect([...untaken].filter(({ page }) => page !== 'CONTRIBUTING.md')).toEqual([]);
});
