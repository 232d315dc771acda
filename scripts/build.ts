import { execSync } from 'node:child_process';
import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { buildBrowser } from './build-browser.js';
import { buildKernels } from './build-kernels.js';
import { buildPages } from './build-pages.js';

await buildKernels();
rmSync('dist', { recursive: true, force: true });
execSync('tsc', { stdio: 'inherit' });
await buildPages();
chmodSync('dist/cli/main.js', 0o755);
await buildBrowser();

// Imported late: the core needs the kernels that were built above.
const { taskJsonSchema } = await import('../shared/task/json-schema.js');
writeFileSync('dist/task.schema.json', `${JSON.stringify(taskJsonSchema(), null, 2)}\n`);
