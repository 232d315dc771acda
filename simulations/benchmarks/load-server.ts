import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { Server, type Socket } from 'socket.io';
import { serve } from '../../server/index.js';
import type { TaskInput } from '../../shared/task/task.js';

export interface Load {
  readonly clients: number;
  readonly cohort: number;
  readonly rounds: number;
}

/** What the benchmark asks of this process: a coordinator, or bare socket.io that moves as many bytes. */
export type ServerRequest = Load &
  (
    | { readonly task: TaskInput; readonly out: string; readonly token: string; readonly redis?: string }
    | { readonly workBytes: number }
  );

export interface UsageSample {
  readonly cpuMs: number;
  readonly residentBytes: number;
  readonly time: number;
  readonly counted: number;
  readonly bytesIn: number;
  readonly bytesOut: number;
}

export interface ServerUsage {
  /** One after each round. */
  readonly samples: readonly UsageSample[];
  readonly peakBytes: number;
  readonly longestStallMs: number;
}

const samples: UsageSample[] = [];

function sample({ counted, bytesIn, bytesOut }: Pick<UsageSample, 'counted' | 'bytesIn' | 'bytesOut'>): void {
  const { user, system } = process.cpuUsage();
  const residentBytes = process.memoryUsage.rss();
  samples.push({ cpuMs: (user + system) / 1000, residentBytes, time: performance.now(), counted, bytesIn, bytesOut });
  const seconds = ((user + system) / 1e6).toFixed(2);
  console.error(
    `round ${samples.length}: ${counted} replies, ${seconds} s of CPU, ${Math.round(residentBytes / 1e6)} MB`,
  );
}

async function runBare({ clients, cohort, rounds }: Load, workBytes: number): Promise<void> {
  const server = createServer().listen(0, '127.0.0.1');
  const io = new Server(server, { transports: ['websocket'], maxHttpBufferSize: 2 ** 30, pingTimeout: 120_000 });
  await once(server, 'listening');
  process.send?.(`http://127.0.0.1:${(server.address() as AddressInfo).port}`);
  const sockets: Socket[] = [];
  await new Promise<void>((resolve) => io.on('connection', (socket) => sockets.push(socket) === clients && resolve()));
  const work = Buffer.alloc(workBytes, 1);
  for (let round = 0; round < rounds; round++) {
    let bytesIn = 0;
    const exchanges = Array.from({ length: cohort }, async (_, i) => {
      const socket = sockets[(round * cohort + i) % clients];
      socket.emit('message', work);
      const [reply] = await once(socket, 'message');
      bytesIn += reply.length;
    });
    await Promise.all(exchanges);
    sample({ counted: cohort, bytesIn, bytesOut: cohort * workBytes });
  }
}

process.on('disconnect', () => process.exit());
const [request]: ServerRequest[] = await once(process, 'message');
const stalls = monitorEventLoopDelay();
if ('workBytes' in request) {
  stalls.enable();
  await runBare(request, request.workBytes);
} else {
  const { task, out, token, clients, redis } = request;
  const limits = { minClients: clients, maxClients: clients, enrolmentsPerMinute: clients };
  const coordinator = await serve(task, { out, token, redis, port: 0, ...limits, onRound: sample });
  stalls.enable();
  process.send?.(coordinator.url);
  await coordinator.finished;
}
const peakBytes: number = 1024 * process.resourceUsage().maxRSS;
process.send?.({ samples, peakBytes, longestStallMs: stalls.max / 1e6 } satisfies ServerUsage);
