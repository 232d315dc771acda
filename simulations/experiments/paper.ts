/** Regenerates the tables and figures of docs/paper.md. Run from the project's root. */
import { parseArgs } from 'node:util';
import { toyExperiment } from './paper/toy/experiment.js';
import { visionExperiment } from './paper/vision.js';

const PAGE = 'docs/paper.md';

const { values } = parseArgs({ options: { only: { type: 'string' }, workers: { type: 'string' } } });
if (values.only !== 'vision') await toyExperiment(PAGE);
if (values.only !== 'toy')
  await visionExperiment(PAGE, values.workers === undefined ? undefined : Number(values.workers));
