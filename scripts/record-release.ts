/**
 * Records what a release stores and says under test/released/NAME, for later releases to open.
 * Usage: npx tsx scripts/record-release.ts BUILT_CHECKOUT NAME. It needs redis-server, and the Python client's packages.
 */
import { cpSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { recordDevices } from './release-records/devices.js';
import { recordExchanges } from './release-records/exchanges.js';
import { writeInputs } from './release-records/inputs.js';
import { recordLanguage } from './release-records/language.js';
import { recordRedis } from './release-records/redis.js';
import { openRelease } from './release-records/release.js';
import { recordRuns } from './release-records/runs.js';

/** No later release reads these. */
const UNREAD = /(^|\/)(coordinator\.log|run\.lock|report\.html)$/;

const [checkout, name] = process.argv.slice(2);
if (name === undefined) throw new Error("Give the release's built checkout, and a name for its records.");
const folder = resolve('test/released', name);
if (existsSync(folder)) throw new Error(`${folder} exists, and a record is never rewritten.`);
const release = await openRelease(resolve(checkout));
const [root, staging] = [process.cwd(), mkdtempSync(join(tmpdir(), 'steelyard-release-'))];
try {
  // Paths in a stored task stay relative.
  process.chdir(staging);
  await writeInputs();
  for (const record of [recordRuns, recordLanguage, recordDevices, recordExchanges, recordRedis]) await record(release);
  for (const file of readdirSync('.', { recursive: true, encoding: 'utf8' })) {
    if (UNREAD.test(file)) rmSync(file);
    else if (
      statSync(file).isFile() &&
      [root, staging, release.checkout].some((own) => readFileSync(file).includes(own))
    )
      throw new Error(`${file} holds a path of this machine.`);
  }
  cpSync(staging, folder, { recursive: true });
} finally {
  process.chdir(root);
  rmSync(staging, { recursive: true });
}
