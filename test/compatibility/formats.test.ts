import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { decode } from '../../shared/protocol/codec.js';
import { textOf } from '../docs/manual.js';
import { RELEASES, readRecord } from './records.js';

const files = readdirSync(RELEASES, { recursive: true, encoding: 'utf8' }).map((name) => join(RELEASES, name));
const matching = (pattern: RegExp) => files.filter((path) => pattern.test(path.replaceAll('\\', '/')));
const records = (pattern: RegExp) => matching(pattern).map(readRecord);
const versionsIn = (pattern: RegExp) => records(pattern).map(({ version }) => version);
const models = () => records(/model\.json$/);
const metadata = () => models().map(({ userDefinedMetadata }) => userDefinedMetadata.steelyard);
const versionInName = (name: string) => Number(name.match(/-v(\d+)/)?.[1]);
/** Where a SQLite file's header holds `user_version`. */
const FORMAT_OFFSET = 60;

/** For each row of the architecture's table, the versions that the records themselves state. */
const RECORDED: Record<string, () => unknown[]> = {
  'Task file': () => versionsIn(/finished\/task\.json$/),
  '`continue.json`': () => versionsIn(/continue\.json$/),
  '`summary.json`': () => versionsIn(/summary\.json$/),
  '`comparison.json`': () => versionsIn(/comparison\.json$/),
  "A comparison's `outcome.json`": () => versionsIn(/outcome\.json$/),
  'Model metadata': () => metadata().map(({ version }) => version),
  Encoding: () => metadata().map(({ encoding }) => encoding.version),
  'Graph topology': () => models().map(({ modelTopology }) => modelTopology.version),
  "An encoder's description": () => metadata().map(({ encoding }) => encoding.encoder?.version),
  "The coordinator's store": () =>
    matching(/run\.sqlite$/).map((path) => readFileSync(path).readUInt32BE(FORMAT_OFFSET)),
  "A device's identity": () => versionsIn(/\/device-a\/.*identity\.json$/),
  "A device's tracked state": () => versionsIn(/tracked\.msgpack$/),
  "A device's record of masked sums": () => versionsIn(/sums\.msgpack$/),
  "A device's privacy account": () => versionsIn(/privacy-\d+\.msgpack$/),
  "A device's embeddings": () => versionsIn(/\.embeddings-\d+$/),
  "The Python client's identity": () => versionsIn(/python-device\/.*identity\.json$/),
  'Wire protocol': () =>
    records(/exchange(-\d+)?\.json$/).map(
      ({ messages }) => Object(decode(Buffer.from(messages[0][1], 'base64'))).protocol,
    ),
  'Transfers of long messages': () =>
    records(/transfers\.msgpack\.gz$/).map(({ conversations }) => conversations[0].auth.transferVersion),
  'Messages of secure aggregation': () =>
    records(/masked\.msgpack\.gz$/).map(({ conversations }) => conversations[0].auth.maskingVersion),
  'Jobs in Redis': () => records(/jobs\.msgpack\.gz$/).map(({ client }) => versionInName(client.queue)),
  'Gateway messages in Redis': () =>
    records(/gateway\.msgpack\.gz$/).map(({ published }) => versionInName(published.join())),
};

test("every version of every format in the architecture's table has a record", () => {
  const [, table] = textOf('docs/architecture.md').split(/^\| Format \| Version .*\n.*\n/m);
  const rows = table
    .split('\n\n')[0]
    .split('\n')
    .map((line) => line.replace(/\[(.*?)\]\(.*?\)/g, '$1').split(/ ?\| ?/));
  expect(rows.map(([, format]) => format).sort()).toEqual(Object.keys(RECORDED).sort());
  for (const [, format, versions] of rows) {
    const listed = (versions.replace(/`.*?`/g, '').match(/\d+/g) ?? [versions]).map(Number);
    expect(RECORDED[format](), format).toEqual(expect.arrayContaining(listed));
  }
});
