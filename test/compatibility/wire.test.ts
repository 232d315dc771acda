import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Server } from 'socket.io';
import { io } from 'socket.io-client';
import { join } from 'steelyard/client';
import { serve } from 'steelyard/server';
import { expect, onTestFinished, test } from 'vitest';
import { savedWeights } from '../support/cli.js';
import { relativeError } from '../support/close.js';
import { copyOf, floatsOf, releasesWith } from './records.js';
import { assembler, replay } from './replay.js';

function expectTheRecordedAcks({ acks }: Awaited<ReturnType<typeof replay>>) {
  expect(acks.length).toBeGreaterThan(2);
  expect(acks.map(([today]) => today)).toEqual(acks.map(([, recorded]) => recorded));
}

/** Plays a record's clients to today's coordinator, which must end with the recorded model. */
async function replayClients(release: string, name: string) {
  const { at, read, locate } = copyOf(release);
  const { task, conversations, weights, model } = read(name);
  if (model) writeFileSync(at(task.model), model);
  const options = { out: at('run'), port: 0, token: conversations[0].auth.token, minClients: conversations.length };
  const run = await serve(locate(task), options);
  onTestFinished(() => run.close());
  const replays = conversations.map(async ({ auth, events }) => {
    const socket = io(run.url, { transports: ['websocket'], forceNew: true, reconnection: false, auth });
    const replayed = await replay(socket, 'client', events);
    socket.disconnect();
    return replayed;
  });
  await run.finished;
  expect(relativeError(savedWeights(options.out), floatsOf(weights))).toBeLessThan(1e-6);
  return Promise.all(replays);
}

test.each(releasesWith('masked.msgpack.gz'))('this coordinator removes the masks of release %s', async (release) => {
  await replayClients(release, 'masked.msgpack.gz');
});

const withTransfers = releasesWith('transfers.msgpack.gz');

test.each(withTransfers)('this coordinator takes a reply in the chunks of release %s', async (release) => {
  expectTheRecordedAcks((await replayClients(release, 'transfers.msgpack.gz'))[0]);
});

test.each(withTransfers)('this client answers work in the chunks of release %s as its own did', async (release) => {
  const { at, read } = copyOf(release);
  const [{ events }] = read('transfers.msgpack.gz').conversations;
  const http = createServer();
  const server = new Server(http);
  onTestFinished(() => server.close());
  await once(http.listen(0, '127.0.0.1'), 'listening');
  const replaying = new Promise<Awaited<ReturnType<typeof replay>>>((resolve) =>
    server.on('connection', (socket) => resolve(replay(socket, 'coordinator', events))),
  );
  const url = `http://127.0.0.1:${(http.address() as AddressInfo).port}`;
  const client = await join({ url, data: { path: at('sites/a.csv') }, state: false, worker: false });
  expect(await client.finished).toMatchObject({ completed: true, rounds: 1 });
  const replayed = await replaying;
  expectTheRecordedAcks(replayed);

  const recorded = [];
  const receive = assembler((message) => recorded.push(message));
  for (const [from, event, payload] of events) if (from === 'client') receive(event, payload);
  const moveIn = (messages) => messages.find(({ type }) => type === 'reply').reply.move;
  expect(relativeError(moveIn(replayed.heard), moveIn(recorded))).toBeLessThan(1e-3);
});
