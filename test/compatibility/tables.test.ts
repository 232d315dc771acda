import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Server } from 'socket.io';
import { join } from 'steelyard/client';
import { loadPredictor } from 'steelyard/predict';
import { loadTask, predict, serve } from 'steelyard/server';
import { simulate } from 'steelyard/simulate';
import { describe, expect, onTestFinished, test } from 'vitest';
import { decode } from '../../shared/protocol/codec.js';
import type { Reply } from '../../shared/round/work.js';
import { dial } from '../coordinator/harness.js';
import { savedWeights } from '../support/cli.js';
import { relativeError } from '../support/close.js';
import { copyOf, releasesWith } from './records.js';

describe.each(releasesWith('halfway'))('what release %s left', (release) => {
  const { at, read } = copyOf(release);

  test('its finished run predicts the same, and its resolved task still reads', async () => {
    const { rows } = await predict(at('finished'), at('validation.csv'));
    const expected: [string, number][] = read('predictions.json');
    expect(rows.map(([name]) => name)).toEqual(expected.map(([name]) => name));
    expect(
      relativeError(
        rows.map(([, score]) => Number(score)),
        expected.map(([, score]) => score),
      ),
    ).toBeLessThan(1e-5);
    const predictions = await (await loadPredictor(at('finished'))).predict({ path: at('validation.csv') });
    expect(predictions.map(({ prediction, score }) => [prediction, score])).toEqual(rows);
    expect(await loadTask(at('finished/task.json'))).toMatchObject({ strategy: read('finished/task.json').strategy });
  });

  test('its store and devices go on, without a token, to the model of the whole run', async () => {
    const rounds: number[] = [];
    const coordinator = await serve(await loadTask(at('task.json')), {
      out: at('halfway'),
      port: 0,
      onRound: ({ round }) => rounds.push(round),
    });
    onTestFinished(() => coordinator.close());
    const joining = ['a', 'b'].map((id) =>
      join({ url: coordinator.url, data: { path: at(`sites/${id}.csv`) }, state: at(`device-${id}`), worker: false }),
    );
    await Promise.all([coordinator.finished, ...joining]);
    expect(rounds).toEqual([4, 5, 6]);
    // The later rounds follow today's rule, so the whole run is done again under it.
    await simulate(await loadTask(at('task.json'), { simulation: { clients: at('sites') } }), { out: at('whole') });
    expect(relativeError(savedWeights(at('halfway')), savedWeights(at('whole')))).toBeLessThan(1e-4);
  });
});

const exchanges = ['exchange.json', 'exchange-1.json'].flatMap((file) =>
  releasesWith(file).map((release) => [release, file]),
);

describe.each(exchanges)('what release %s said in %s', (release, file) => {
  const { at, read } = copyOf(release);
  const { auth, messages } = read(file);
  const said = (side: string, type: string) =>
    (messages as string[][])
      .map(([from, base64]) => ({ from, bytes: Buffer.from(base64, 'base64') }))
      .filter(({ from, bytes }) => from === side && (decode(bytes) as { type: string }).type === type)
      .map(({ bytes }) => bytes);

  test("its client's messages count with this coordinator", async () => {
    // The recorded replies answer what that release's defaults asked for.
    const { strategy } = read('finished/task.json');
    const task = await loadTask(at('task.json'), { rounds: 2, compression: '8-bit', strategy });
    const coordinator = await serve(task, { out: at('replayed'), port: 0, token: auth.token, minClients: 1 });
    onTestFinished(() => coordinator.close());
    const peer = dial(coordinator.url, auth.id, auth);
    await peer.next('briefing');
    peer.socket.emit('message', said('client', 'ready')[0]);
    for (const reply of said('client', 'reply')) {
      await peer.work();
      peer.socket.emit('message', reply);
    }
    expect((await coordinator.finished).clients).toMatchObject([{ id: auth.id, rounds: 2 }]);
  });

  test("this client answers its coordinator's messages as its own client did", async () => {
    const http = createServer().listen(0, '127.0.0.1');
    const script = [...said('coordinator', 'work'), ...said('coordinator', 'finished')];
    const replies: Reply[] = [];
    const server = new Server(http);
    server.on('connection', (socket) => {
      socket.emit('message', said('coordinator', 'briefing')[0]);
      socket.on('message', (bytes) => {
        const { reply } = decode(bytes) as { reply?: Reply };
        if (reply) replies.push(reply);
        if (script.length > 0) socket.emit('message', script.shift());
      });
    });
    onTestFinished(() => server.close());
    await once(http, 'listening');
    const url = `http://127.0.0.1:${(http.address() as AddressInfo).port}`;
    const client = await join({ url, data: { path: at('sites/a.csv') }, state: false, worker: false });
    expect(await client.finished).toMatchObject({ completed: true, rounds: 2 });
    const recorded = said('client', 'reply').map((bytes) => (decode(bytes) as { reply: Required<Reply> }).reply);
    // One step of the 8-bit rounding may differ between runtimes.
    expect(
      relativeError(
        replies.flatMap(({ move }) => [...(move ?? [])]),
        recorded.flatMap(({ move }) => [...move]),
      ),
    ).toBeLessThan(0.02);
  });
});
