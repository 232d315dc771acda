import { readFileSync } from 'node:fs';
import { simulate } from 'steelyard/simulate';
import { describe, expect, test } from 'vitest';
import { browserProfiles, startCoordinator, startSite, TOKEN } from '../browser/support.js';
import { hasChromium } from '../support/chromium.js';
import { savedWeights } from '../support/cli.js';
import { relativeError } from '../support/close.js';
import { scratchFolder } from '../support/scratch.js';
import { rareRows, SMOOTH_TWO_CLASS, writeFederation } from './sites.js';

const {
  task: files,
  files: [file],
} = writeFederation(rareRows(), 1);

describe.runIf(hasChromium)('in Chromium', () => {
  const newProfile = browserProfiles();

  test('a page trains each smooth two-class objective as the simulator does', async () => {
    const site = await startSite({ '/': '<!doctype html>' });
    const page = await (await newProfile()).newPage();
    await page.goto(site);
    for (const objective of SMOOTH_TWO_CLASS) {
      const task = { ...files, objective, rounds: 3, localSteps: 3, batchSize: 16, earlyStopping: false };
      const [served, simulated] = [scratchFolder(), scratchFolder()];
      const coordinator = await startCoordinator(task, { origins: [site], minClients: 1, out: served });
      const options = {
        url: coordinator.url,
        token: TOKEN,
        id: 'site-0',
        data: readFileSync(file, 'utf8'),
        worker: false,
      };
      // As text, since the test runner rewrites `import` in functions.
      await page.evaluate(`import('${coordinator.url}/sdk/steelyard.js')
        .then(({ join }) => join(${JSON.stringify(options)})).then((client) => client.finished)`);
      expect((await coordinator.finished).clients).toMatchObject([{ rounds: 3 }]);
      await simulate(task, { out: simulated });
      expect(relativeError(savedWeights(served), savedWeights(simulated)), objective).toBeLessThan(1e-5);
    }
  });
});
