import { EventEmitter, once } from 'node:events';
import { createServer, type Server as HttpServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Server, type Socket } from 'socket.io';
import { join } from 'steelyard/client';
import { onTestFinished } from 'vitest';
import { createRunContext, readValidation } from '../../server/run/context.js';
import { flatWeights } from '../../shared/model/definition.js';
import { encode } from '../../shared/protocol/codec.js';
import { readClientMessage } from '../../shared/protocol/messages.js';
import { resolveTask } from '../../shared/task/task.js';

/** A real socket.io server that says only what a test tells it to, for orders of events that `serve` rarely makes. */
export async function scriptedCoordinator(
  taskInput,
  { http = createServer() as HttpServer, prefix = '', patch = {}, ...socketOptions } = {},
) {
  const task = resolveTask(taskInput);
  const { briefing, network } = await createRunContext(task, await readValidation(task));
  network.dispose();
  Object.assign(briefing.task, patch);
  const weights = flatWeights(briefing.model);
  const io = new Server(http, { path: `${prefix}/socket.io/`, maxHttpBufferSize: 1e9, ...socketOptions });
  const arrivals = new EventEmitter();
  const inbox = [];
  let socket: Socket;

  const coordinator = {
    url: '',
    run: 'first',
    briefing,
    weights,
    inbox,
    credentials: [],
    connections: 0,
    refusals: [],
    /** Sent after each briefing. */
    greeting: [],
    send: (message) => socket.emit('message', encode(message)),
    hangUp: () => socket.conn.close(),
    heartbeat: () => once(socket.conn, 'heartbeat'),
    /** Takes the oldest message of one of these types, waiting for it if need be. */
    async next(...types: string[]) {
      for (;;) {
        const at = inbox.findIndex(({ type }) => types.includes(type));
        if (at >= 0) return inbox.splice(at, 1)[0];
        await once(arrivals, 'message');
      }
    },
    give(round: number) {
      const dual = weights.map((w) => w / 2);
      coordinator.send({ type: 'work', work: { round, parts: ['gradient', 'product', 'move'], weights, dual } });
    },
    async ask(round: number) {
      coordinator.give(round);
      const answer = await coordinator.next('reply', 'decline');
      coordinator.send({ type: 'receipt', round, verdict: answer.type === 'reply' ? 'counted' : 'declined' });
      return answer;
    },
    finish: () => coordinator.send({ type: 'finished', round: task.rounds, weight: 0.25, weights }),
    async listen(port = 0) {
      await once(http.listen(port, '127.0.0.1'), 'listening');
      coordinator.url = `http://127.0.0.1:${(http.address() as AddressInfo).port}${prefix}`;
      return coordinator;
    },
    /** Joins, and takes the client's first `ready`. */
    async admit(options) {
      const client = await join({ url: coordinator.url, id: 'a', state: false, ...options });
      onTestFinished(() => client.leave());
      await coordinator.next('ready');
      return client;
    },
    close: () => io.close(),
  };
  io.use((candidate, next) => {
    coordinator.credentials.push(candidate.handshake.auth);
    const data = coordinator.refusals.shift();
    next(data && Object.assign(new Error(data.message), { data }));
  });
  io.on('connection', (connected) => {
    socket = connected;
    coordinator.connections++;
    socket.on('message', (bytes) => {
      inbox.push(readClientMessage(bytes));
      arrivals.emit('message');
    });
    coordinator.send({ type: 'briefing', protocol: 1, run: coordinator.run, briefing });
    coordinator.greeting.forEach(coordinator.send);
  });
  onTestFinished(() => io.close());
  return coordinator.listen();
}

/** Resolves with the first event of this name that passes the test. */
export function heard(client, name: string, passes = (_event) => true) {
  return new Promise((resolve) => client.on(name, (event) => passes(event) && resolve(event)));
}
