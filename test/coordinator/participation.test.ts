import { expect, test } from 'vitest';
import { coordinate, dial, eventually } from './harness.js';

const roundsOf = ({ clients }: { clients: readonly { id: string; rounds: number }[] }) =>
  clients.map(({ id, rounds }) => [id, rounds]);

test('everyone is told what is awaited, and a client that is not ready does not count', async () => {
  const run = await coordinate({}, { minClients: 4 });
  const [a] = ['a', 'b'].map((id) => dial(run.url, id).ready());
  await dial(run.url, 'unfit').verdict;
  await eventually(() =>
    expect(a.inbox.at(-1)).toMatchObject({ phase: 'waiting', awaiting: '2 of 4 clients are ready' }),
  );
  expect(await run.get('/api/status')).toMatchObject({
    awaiting: '2 of 4 clients are ready',
    clients: { enrolled: 3, online: 2, 'not-ready': 1 },
  });
});

test('repeated, stale and early replies are ignored', async () => {
  const run = await coordinate({ rounds: 2 }, { minClients: 2 });
  const [a, b] = ['a', 'b'].map((id) => dial(run.url, id).ready());
  const first = await a.work();
  for (const round of [2, 1, 1]) a.answer({ ...first, round });
  for (const verdict of ['ignored', 'counted', 'ignored']) expect(await a.next('receipt')).toMatchObject({ verdict });
  expect(run.status()).toMatchObject({ awaiting: '1 of 2 clients have answered', awaited: ['b'] });
  b.answer(await b.work());
  const second = await a.work();
  a.answer(first);
  expect(await a.next('receipt')).toMatchObject({ round: 1, verdict: 'ignored' });
  a.answer(second);
  b.answer(await b.work());
  expect(roundsOf(await run.finished)).toEqual([
    ['a', 2],
    ['b', 2],
  ]);
});

test('a client that crashes and returns within its grace is awaited, and gets the same work', async () => {
  const run = await coordinate({}, { minClients: 2 });
  dial(run.url, 'a').auto();
  const b = dial(run.url, 'b').ready();
  const work = await b.work();
  b.crash();
  await eventually(() => expect(run.status().clients.reconnecting).toBe(1));
  const back = dial(run.url, 'b', { token: undefined }).auto();
  expect(await back.work()).toEqual(work);
  expect(roundsOf(await run.finished)).toEqual([
    ['a', 3],
    ['b', 3],
  ]);
});

test.each([
  ['crashes', 0.05, (peer: ReturnType<typeof dial>) => peer.crash()],
  ['says goodbye', 1e6, (peer: ReturnType<typeof dial>) => peer.socket.disconnect()],
])('a client that %s is drawn no more, and returns to its weight', async (_, graceSeconds, leave) => {
  const run = await coordinate({ rounds: 4, participation: { graceSeconds, deadlineSeconds: 1e9 } }, { minClients: 2 });
  const [a, b] = ['a', 'b'].map((id) => dial(run.url, id).ready());
  for (const peer of [a, b]) peer.answer(await peer.work());
  await b.work();
  leave(b);
  a.answer(await a.work());
  const third = await a.work();
  const away = await run.client('b');
  expect(away).toMatchObject({ state: 'offline', problem: { round: 2, reason: 'it left' } });
  const back = dial(run.url, 'b').auto();
  expect((await back.next('weight')).weight).toBe(away.weight);
  await eventually(() => expect(run.status().clients.online).toBe(1));
  a.auto().answer(third);
  expect(roundsOf(await run.finished)).toEqual([
    ['a', 4],
    ['b', 2],
  ]);
});

test('a silent client costs one deadline, not one a round', async () => {
  const run = await coordinate({ participation: { deadlineSeconds: 1 } }, { minClients: 2, stay: true });
  dial(run.url, 'a').auto();
  dial(run.url, 'silent').ready();
  await run.finished;
  const { rounds } = await run.get('/api/history');
  expect(rounds).toMatchObject([{ invited: 2, counted: 1, absent: 1 }, { invited: 1 }, { invited: 1 }]);
  expect((await run.client('silent')).problem.reason).toBe('it missed the deadline');
});

test('with over-selection a straggler holds nothing up, and work does not pile up for it', async () => {
  const participation = { size: 2, overSelection: 0.5, deadlineSeconds: 1e6 };
  const run = await coordinate({ rounds: 10, participation }, { minClients: 3 });
  for (const id of ['a', 'b']) dial(run.url, id).auto();
  const slow = dial(run.url, 'slow').ready();
  expect(roundsOf(await run.finished)).toEqual([
    ['a', 10],
    ['b', 10],
    ['slow', 0],
  ]);
  expect(slow.inbox.filter(({ type }) => type === 'work')).toHaveLength(3);
});

test('a cohort that declines uses up no round, is asked ever more rarely, and a late joiner ends the wait', async () => {
  const run = await coordinate();
  const asked: number[] = [];
  const tired = dial(run.url, 'tired').auto(({ round }) => {
    asked.push(performance.now());
    tired.send({ type: 'decline', round, reason: 'low battery' });
  });
  await eventually(() => expect(asked.length).toBeGreaterThanOrEqual(3));
  expect(asked[2] - asked[0]).toBeGreaterThan(500);
  await eventually(() =>
    expect(run.status()).toMatchObject({ round: 0, awaiting: expect.stringMatching(/low battery/) }),
  );
  dial(run.url, 'fresh').auto();
  expect(roundsOf(await run.finished)).toEqual([
    ['fresh', 3],
    ['tired', 0],
  ]);
  expect(JSON.stringify(tired.inbox.filter(({ type }) => type === 'status'))).not.toMatch(/battery/);
});

test('below its quorum a run waits', async () => {
  const run = await coordinate({ participation: { quorum: 2 } });
  dial(run.url, 'a').auto();
  const b = dial(run.url, 'b').ready();
  b.answer(await b.work());
  await b.work();
  b.socket.disconnect();
  await eventually(() => expect(run.status()).toMatchObject({ round: 1, awaiting: '1 of 2 clients are ready' }));
  dial(run.url, 'c').auto();
  expect(roundsOf(await run.finished)).toEqual([
    ['a', 3],
    ['b', 1],
    ['c', 2],
  ]);
});

test('any printable id is a name like another', async () => {
  const ids = ['..', '<b>=1', '__proto__', 'constructor', '名前'];
  const first = await coordinate({}, { minClients: ids.length });
  for (const id of ids) dial(first.url, id).auto();
  await first.finished;
  const again = await coordinate({ rounds: 4 }, { out: first.out });
  for (const id of ids) dial(again.url, id, { token: undefined }).auto();
  expect(roundsOf(await again.finished)).toEqual(ids.map((id) => [id, 4]));
});

test('a model of several megabytes is trained, stored and resumed', async () => {
  const model = { name: 'mlp', hidden: [1024, 1024] };
  const first = await coordinate({ model, rounds: 1 });
  dial(first.url, 'a').auto();
  await first.finished;
  const again = await coordinate({ model, rounds: 2 }, { out: first.out });
  const a = dial(again.url, 'a').auto();
  expect(roundsOf(await again.finished)).toEqual([['a', 2]]);
  expect((await a.next('finished')).weights.length).toBeGreaterThan(2 ** 20);
});

test('a new name starts without weight', async () => {
  const run = await coordinate({ rounds: 2 });
  const founder = dial(run.url, 'founder').ready();
  const work = await founder.work();
  dial(run.url, 'newcomer').auto();
  await eventually(() => expect(run.status().clients.online).toBe(1));
  founder.auto().answer(work);
  expect((await run.finished).clients).toMatchObject([{ weight: 1 }, { id: 'newcomer', weight: 0, rounds: 1 }]);
});
