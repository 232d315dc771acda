import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readRunModel } from '../../server/run/exported-model.js';
import { runCli } from '../support/cli.js';
import { writeSites } from '../support/sites.js';
import { fixturePath, readFixture } from './support.js';

const { folder, clients, validation } = writeSites({ sites: 2, bad: 0, features: 72, rows: 20 });

async function train(fixture: string) {
  const out = join(folder, fixture);
  const data = ['--clients', clients, '--validation', validation, '--label', 'kind'];
  const flags = ['--model', fixturePath(`${fixture}.onnx`), '--rounds', '2', '--workers', '1', '--out', out];
  const { code, stderr } = await runCli(['simulate', ...data, ...flags]);
  expect(code, stderr).toBe(0);
  const [{ model: before }, { model: after }] = [await readFixture(fixture), await readRunModel(out)];
  const unchanged = after.weights.filter(({ values }, i) => values.every((u, k) => u === before.weights[i].values[k]));
  return { stderr, unchanged: unchanged.map(({ name }) => name) };
}

test('--model trains an ONNX file, but not its running statistics', async () => {
  const { stderr, unchanged } = await train('mobilenet-v2.dynamo');
  expect(unchanged).toEqual(new Array(12).fill(expect.stringMatching(/\.running_(mean|var)$/)));
  expect(stderr).not.toContain('optimize=False');
});

test('a folded file trains, with a note on how to keep the names', async () => {
  const { stderr, unchanged } = await train('mobilenet-v2.torchscript-folded');
  expect(unchanged).toEqual([]);
  expect(stderr).toContain('optimize=False');
});
