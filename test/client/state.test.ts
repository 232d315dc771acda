import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { registerOptimizer } from 'steelyard/client';
import { expect, test } from 'vitest';
import { FileStore } from '../../client-sdk/node/file-store.js';
import { loadIdentity } from '../../client-sdk/state/identity.js';
import { MemoryStore } from '../../client-sdk/state/store.js';
import { TrackedState } from '../../client-sdk/state/tracked.js';
import { encode } from '../../shared/protocol/codec.js';
import { scratchFolder } from '../support/scratch.js';
import { writeSites } from '../support/sites.js';
import { heard, scriptedCoordinator } from './scripted-coordinator.js';

const sites = writeSites({ sites: 2, bad: 0 });
const data = { path: sites.files[0] };

/** Its move shows how many steps it remembers, this one included. */
let broken = false;
registerOptimizer({
  name: 'counting',
  keeps: ['counted'],
  step({ w, state }) {
    if (broken) throw new Error('row 7 is private');
    state.counted = Number(state.counted ?? 0) + 1;
    w[0] -= state.counted;
  },
});

async function counting() {
  broken = false;
  const coordinator = await scriptedCoordinator(sites.task, {
    patch: { optimizer: { name: 'counting' }, localSteps: 1 },
  });
  const options = { data, state: scratchFolder(), worker: false };
  const steps = async (round: number) => Math.round((await coordinator.ask(round)).reply.move[0]);
  return { coordinator, options, steps };
}

test('state advances once a round, through repeats, reconnections and restarts', async () => {
  const { coordinator, options, steps } = await counting();
  const client = await coordinator.admit(options);
  expect([await steps(1), await steps(2), await steps(2)]).toEqual([1, 2, 2]);
  const first = await coordinator.ask(3);
  coordinator.hangUp();
  await coordinator.next('ready');
  expect(await coordinator.ask(3)).toEqual(first);
  await client.leave();
  await coordinator.admit(options);
  expect(await coordinator.ask(3)).toEqual(first);
  // After a missed round an optimizer starts afresh.
  expect([await steps(4), await steps(9)]).toEqual([4, 1]);
  expect(new Set(coordinator.credentials.map(({ secret }) => secret)).size).toBe(1);
});

test('state is not reused for other rows or in another run', async () => {
  const { coordinator, options, steps } = await counting();
  const client = await coordinator.admit(options);
  await steps(1);
  await client.setData(readFileSync(sites.files[0], 'utf8'));
  expect(await steps(2)).toBe(2);
  await client.setData({ path: sites.files[1] });
  expect([await steps(3), await steps(4)]).toEqual([1, 2]);
  coordinator.run = 'second';
  coordinator.hangUp();
  await coordinator.next('ready');
  expect(await steps(5)).toBe(1);
});

test('no reply is sent when its state cannot be saved', async () => {
  const { coordinator, options } = await counting();
  const client = await coordinator.admit(options);
  rmSync(options.state, { recursive: true });
  coordinator.give(1);
  await expect(client.finished).rejects.toThrow(/Cannot write .*tracked/);
  expect(coordinator.inbox).toEqual([]);
});

test('a round that fails is declined without its cause, and three in a row end the session', async () => {
  const { coordinator, options, steps } = await counting();
  const client = await coordinator.admit(options);
  const error = heard(client, 'error');
  broken = true;
  expect((await coordinator.ask(1)).reason).toBe('its training failed');
  expect((await error).message).toMatch(/row 7/);
  broken = false;
  expect(await steps(1)).toBe(1);
  broken = true;
  for (const round of [2, 3]) await coordinator.ask(round);
  coordinator.give(4);
  await expect(client.finished).rejects.toThrow(/Round 4 failed/);
});

test('a worker does not know a registered optimizer, and says what to do', async () => {
  const { coordinator } = await counting();
  await expect(coordinator.admit({ data })).rejects.toThrow(/optimizer "counting".*worker: false/);
});

test.each([
  ['identity', '{"version":2}', /newer Steelyard/],
  ['identity', '{"vers', /identity.json is damaged/],
  ['tracked', encode({ version: 2 }), /newer Steelyard/],
  ['tracked', 'rubbish', /tracked.msgpack is damaged/],
])('an unreadable %s record is refused and left as it is', async (kind, content, message) => {
  const { coordinator, options, steps } = await counting();
  const client = await coordinator.admit(options);
  await steps(1);
  await client.leave();
  const path = `${options.state}/${readdirSync(options.state).find((name) => name.includes(kind))}`;
  writeFileSync(path, content);
  await expect(coordinator.admit(options)).rejects.toThrow(message);
  expect(readFileSync(path)).toEqual(Buffer.from(content));
});

test('clients that start at once agree on one identity, and ids never share a file or leave the folder', async () => {
  const folder = scratchFolder();
  const load = async (id?: string) => loadIdentity(await FileStore.open(folder), id);
  const twins = await Promise.all(Array.from({ length: 8 }, () => load()));
  expect(twins).toEqual(Array(8).fill(twins[0]));
  const ids = ['a', 'A', '../a', 'a/b', 'a_b', '日本', '中国', 'é'.repeat(128)];
  expect((await Promise.all(ids.map(load))).map(({ id }) => id)).toEqual(ids);
  expect(new Set(readdirSync(folder).map((name) => name.toLowerCase())).size).toBe(ids.length + 1);
});

test('under any schedule of repeats and crashes, a round starts from the saved rounds before it', async () => {
  const step = fc.record({ skip: fc.nat(2), saves: fc.boolean(), restarts: fc.boolean() });
  await fc.assert(
    fc.asyncProperty(fc.array(step, { maxLength: 30 }), async (schedule) => {
      const store = new MemoryStore();
      let tracked = await TrackedState.load(store, 'a');
      const saved = new Set<number>();
      let round = 1;
      for (const { skip, saves, restarts } of schedule) {
        round += skip;
        const place = { run: 'run', rows: 'rows', round };
        const before = tracked.before(place);
        const seen = (before?.optimizer.seen ?? []) as number[];
        expect(seen).toEqual([...saved].filter((earlier) => earlier < round));
        if (saves) {
          await tracked.advance(place, before, { objective: {}, optimizer: { seen: [...seen, round] } });
          saved.add(round);
        }
        if (restarts) tracked = await TrackedState.load(store, 'a');
      }
    }),
    { seed: 1 },
  );
});
