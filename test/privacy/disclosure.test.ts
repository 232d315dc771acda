import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Transfers } from '../../client-sdk/session/transfers.js';
import { markdownTable } from '../../shared/format.js';
import { DISCLOSURES, disclosuresOf, MODES, type Mode } from '../../shared/privacy/disclosure.js';
import { credentialsSchema } from '../../shared/protocol/handshake.js';
import { smallClientMessages } from '../../shared/protocol/messages.js';
import { answerSchema } from '../../shared/secure-aggregation/messages.js';
import { REPORTED_FIELDS } from '../../shared/secure-aggregation/reported-numbers.js';
import { recordingRelay } from '../../simulations/support/recording-relay.js';
import { scriptedCoordinator } from '../client/scripted-coordinator.js';
import { deploy, type Seen } from '../secure-aggregation/support.js';
import { ROOT } from '../support/cli.js';
import { writeSites } from '../support/sites.js';

const sites = writeSites({ sites: 3, bad: 0, rows: 40, classes: ['no', 'yes'] });
const row = { unit: 'row', epsilon: 3, delta: 1e-5 };
const small = { model: 'linear', rounds: 2, localSteps: 2, batchSize: 16, earlyStopping: false };
const TASKS: Record<Mode, object[]> = {
  plain: [
    { rounds: 10 },
    { strategy: 'scaffold' },
    { strategy: 'penalty' },
    { strategy: 'fedavg', objective: { name: 'auc-margin', scope: 'pooled' } },
  ],
  clients: [{ privacy: { ...row, unit: 'client' } }],
  rows: [{ privacy: row }],
  masks: [{ secureAggregation: true, rounds: 3 }],
  'rows and masks': [{ privacy: row, secureAggregation: true }],
};
/** Listed, but not sent in a short run of short messages in which all goes well. */
const OCCASIONAL =
  /^(offer|chunk|ack|cancel|auth\.modelDigest|ready\.strategy|decline|get-|reply\.moveDotWeights|masking\.(dot|refused))/;

function listed(mode: Mode): string[] {
  return disclosuresOf(mode).flatMap(({ fields }) =>
    Object.entries(fields).flatMap(([type, names]) => [type, ...names.map((name) => `${type}.${name}`)]),
  );
}

function sent(traffic: Seen[]): string[] {
  const all = traffic.flatMap(({ from, message: { type, round: _, serial: __, reply, body, ...rest } }) =>
    from === 'client' ? [type, ...Object.keys({ ...rest, ...reply, ...body }).map((name) => `${type}.${name}`)] : [],
  );
  return [...new Set(all)];
}

const without = (fields: string[], others: string[]) => fields.filter((field) => !others.includes(field));

test.each(MODES)('%s: the wire holds what is listed and no more, and the /join page says so', async (mode) => {
  const traffic: Seen[] = [];
  for (const task of TASKS[mode]) {
    const run = await deploy(sites, { ...small, ...task });
    const page = await (await fetch(`${run.coordinator.url}/join`)).text();
    expect(DISCLOSURES.filter(({ text }) => page.includes(text))).toEqual(disclosuresOf(mode));
    await Promise.all([run.joinAll(), run.coordinator.finished]);
    traffic.push(...run.traffic);
  }
  expect(without(sent(traffic), listed(mode))).toEqual([]);
  expect(without(listed(mode), sent(traffic)).filter((field) => !OCCASIONAL.test(field))).toEqual([]);
});

test.each<Mode>(['rows', 'masks', 'rows and masks'])('%s: a coordinator that asks for more gets none', async (mode) => {
  const coordinator = await scriptedCoordinator({ ...sites.task, ...small, ...TASKS[mode][0] });
  const traffic: Seen[] = [];
  const relay = await recordingRelay(
    () => coordinator.url,
    (seen) => void traffic.push(seen),
  );
  onTestFinished(() => relay.close());
  const client = await coordinator.admit({ url: relay.url, data: { path: sites.files[0] }, worker: false });
  const { weights } = coordinator;
  const extras = { dual: weights, wantsLabelStatistics: true, rowInspection: { weights }, pool: {}, bits: 8 };
  const asked = [['move'], ['gradient', 'product', 'move'], ['move', 'drift']];
  for (const [i, parts] of asked.entries()) {
    const round = i + 1;
    coordinator.send({ type: 'work', work: { round, parts, weights, ...extras } });
    await coordinator.next('reply', 'decline');
    coordinator.send({ type: 'masking', round, serial: round, body: { stage: 'dot', vector: weights } });
    if (mode !== 'rows') await coordinator.next('masking');
  }
  coordinator.send({ type: 'finished', round: 3, weight: 1, weights, wantsMetrics: true });
  await client.finished;
  expect(sent(traffic)).toContain('reply.rows');
  expect(without(sent(traffic), listed(mode))).toEqual([]);
});

test('the frames of a transfer hold what is listed and no more', () => {
  const traffic = [];
  const transfers = new Transfers({ decode() {}, onMessage() {}, onProgress() {}, onChunk() {} });
  const limits = { wholeBytes: 1, delayMs: 1 };
  const connection = transfers.connect((message) => traffic.push({ from: 'client', message }), limits);
  connection.receive({ type: 'offer', serial: 1, id: 'a', kind: 'work', size: 9 });
  connection.upload('reply', new Uint8Array(9));
  connection.receive({ type: 'ack', serial: 1, offset: 0 });
  transfers.cancelUpload();
  expect(sent(traffic)).toEqual(expect.arrayContaining(['ack', 'offer', 'chunk', 'cancel']));
  for (const mode of MODES) expect(without(sent(traffic), listed(mode))).toEqual([]);
});

test('the list has every field that the schemas allow, also those that a short run never sends', () => {
  const messages = [
    { type: 'auth', body: credentialsSchema.shape },
    { type: 'masking', body: answerSchema.shape },
    { type: 'reply', reply: { rows: 1, loss: 1, ...REPORTED_FIELDS } },
    ...smallClientMessages.map(({ shape }) => ({ ...shape, type: shape.type.value, body: {} })),
  ];
  const allowed = sent(messages.map((message) => ({ id: '', from: 'client', bytes: 0, message })));
  expect(allowed).toEqual(expect.arrayContaining(['masking.refused', 'decline.reason']));
  expect(without(allowed, listed('masks'))).toEqual([]);
});

test('the manual has the list', async () => {
  const rows = DISCLOSURES.map(({ modes, fields, text }) => [
    modes.length === MODES.length ? 'all' : modes.join('; '),
    text,
    Object.entries(fields)
      .map(([type, names]) => `\`${type}${names.length > 0 ? ` { ${names.join(', ')} }` : ''}\``)
      .join(', '),
  ]);
  const path = join(ROOT, 'docs/disclosure.md');
  const table = markdownTable(['Modes', 'What the owner is told', 'Fields'], rows);
  await expect(readFileSync(path, 'utf8').replace(/(?<=## Fields\n\n).*?(?=\n\n)/s, table)).toMatchFileSnapshot(path);
});
