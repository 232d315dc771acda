// Whole conversations between a coordinator and its clients.
import { readFileSync, rmSync } from 'node:fs';
import { decode } from '../../shared/protocol/codec.js';
import { denseOnnx, TABLE } from './inputs.js';
import { type Interference, relayTo } from './relay.js';
import { type Release, SERVING, saveJson, savePacked, siteOf, write } from './release.js';
import { TASK } from './runs.js';

/** What a replay depends on is spelled out, so that it outlasts a change of defaults. */
export const ONE_ROUND = {
  ...TABLE,
  model: 'net.onnx',
  strategy: 'fedavg',
  optimizer: { name: 'sgd', lr: 0.1 },
  localSteps: 1,
  averaging: 0,
  rounds: 1,
};

async function converse(
  { serve, join }: Release,
  task: object,
  sites: ReturnType<typeof siteOf>[],
  interference?: Interference,
) {
  const run = await serve(task, { ...SERVING, out: 'exchange', minClients: sites.length });
  const relay = await relayTo(run.url, interference);
  const clients = await Promise.all(sites.map((site) => join({ url: relay.url, ...site })));
  await run.finished;
  await Promise.all(clients.map((client) => client.leave()));
  await relay.close();
  const weights = readFileSync('exchange/model/weights.bin');
  rmSync('exchange', { recursive: true });
  return { task, conversations: relay.conversations, weights };
}

async function recordMessages(release: Release): Promise<void> {
  const task = { ...TASK, rounds: 2, compression: '8-bit' };
  for (const [file, protocols] of [['exchange.json'], ['exchange-1.json', [1]]] as const) {
    const [{ auth, events }] = (await converse(release, task, [siteOf('a', false)], { protocols })).conversations;
    const messages = events.flatMap(([from, event, bytes]) =>
      event === 'message' ? [[from, Buffer.from(bytes as Uint8Array).toString('base64')]] : [],
    );
    saveJson(file, { auth, messages });
  }
}

/** 17,000 weights are just too many for a whole message. */
async function recordTransfers(release: Release): Promise<void> {
  const model = denseOnnx(3400);
  write('wide.onnx', model);
  const record = await converse(release, { ...ONE_ROUND, model: 'wide.onnx' }, [siteOf('a', false)]);
  rmSync('wide.onnx');
  savePacked('transfers.msgpack.gz', { ...record, model });
}

/** One client leaves before it sends its vector, so that both kinds of mask have to be removed. */
async function recordMaskedSum(release: Release): Promise<void> {
  const sites = [...'abcd'].map((id) => siteOf(id, id < 'd' && 'masked-devices', id < 'c' ? 'sites' : 'more-sites'));
  const leaves = (id: unknown, payload: unknown): boolean =>
    id === 'd' && 'maskedVector' in Object(Object(decode(payload as Uint8Array)).body);
  savePacked(
    'masked.msgpack.gz',
    await converse(release, { ...ONE_ROUND, secureAggregation: true }, sites, { leaves }),
  );
}

export async function recordExchanges(release: Release): Promise<void> {
  for (const record of [recordMessages, recordTransfers, recordMaskedSum]) await record(release);
}
