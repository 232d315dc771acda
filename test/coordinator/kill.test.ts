import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { simulate } from 'steelyard/simulate';
import { expect, test } from 'vitest';
import { Random } from '../../shared/math/random.js';
import { savedWeights, startCli } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';
import { writeSites } from '../support/sites.js';

const KILLS = Number(process.env.KILLS ?? 3);

test(
  `a run whose coordinator and clients are killed at ${KILLS} random moments ends with the uninterrupted model`,
  async () => {
    const sites = writeSites({ sites: 3 });
    const cwd = scratchFolder();
    const random = new Random(4, 'kills');
    const optimizer = { name: 'momentum' };
    const task = { ...sites.task, optimizer, rounds: 30 + 10 * KILLS, participation: { graceSeconds: 100 } };
    writeFileSync(join(cwd, 'task.json'), JSON.stringify(task));

    const startServer = (port: string) =>
      startCli(['serve', 'task.json', '--min-clients', '3', '--port', port, '--log', '-', '--json'], {
        cwd,
        env: { STEELYARD_TOKEN: '' },
      });
    let server = startServer('0');
    const [, url, port] = await server.printed(/Listening on (\S+:(\d+))\n/);
    const [, token] = await server.printed(/STEELYARD_TOKEN=(\S+)\n/);
    const startClient = (file: string) =>
      startCli(['join', url, '--data', file], { cwd, env: { STEELYARD_TOKEN: token } });
    const clients = sites.files.map(startClient);

    const kill = async ({ child, exited }: typeof server) => {
      child.kill('SIGKILL');
      expect((await exited).code).toBeNull();
    };
    for (let kills = 0; kills < KILLS; kills++) {
      // Mostly somewhere in a round; now and then while the processes start and enrol.
      if (kills % 5 === 0) await Promise.race([delay(2000 * random.uniform()), server.printed(/round committed/)]);
      else {
        const [, collectMs] = await server.printed(/"collectMs"[\s\S]*?"collectMs":([\d.]+)/);
        await delay(Math.min(50, 2 * Number(collectMs)) * random.uniform());
      }
      const victim = random.below(2 * clients.length);
      const dying = [kill(server), ...(victim < clients.length ? [kill(clients[victim])] : [])];
      await Promise.all(dying);
      server = startServer(port);
      if (victim < clients.length) clients[victim] = startClient(sites.files[victim]);
    }
    await server.printed(/round committed/);
    await kill(clients[0]);
    clients[0] = startClient(sites.files[0]);

    for (const { exited } of [server, ...clients]) expect(await exited).toMatchObject({ code: 0 });
    const out = join(cwd, 'whole');
    expect(JSON.parse(server.output.stdout)).toEqual(await simulate(task, { out }));
    expect(savedWeights(join(cwd, 'runs/serve'))).toEqual(savedWeights(out));
  },
  120_000 + 30_000 * KILLS,
);
