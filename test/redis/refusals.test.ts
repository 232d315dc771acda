import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import { Redis } from 'ioredis';
import { startGateway } from 'steelyard/server';
import { compare, simulate, startWorker } from 'steelyard/simulate';
import { describe, expect, onTestFinished, test } from 'vitest';
import { coordinate, dial, eventually, sites } from '../coordinator/harness.js';
import { runCli, startCli } from '../support/cli.js';
import { freePort, hasRedis, startRedis } from '../support/redis.js';
import { scratchFolder } from '../support/scratch.js';

const PASSWORD = 'hunter2';
/** The rules that the message about ACLs asks for. */
const RULES = '~steelyard:* ~bull:steelyard-* &steelyard:* +@all -@dangerous +info +client|list';
const task = { ...sites.task, model: 'linear', rounds: 2 };

/** A Redis with a restricted user, and a function that sends it commands as its administrator. */
async function administered(...flags: string[]) {
  const server = await startRedis('--dir', scratchFolder(), ...flags);
  const admin = new Redis(server.url).on('error', () => {});
  onTestFinished(() => admin.disconnect());
  const send = async (commands: string) => {
    for (const [name, ...args] of commands.split('; ').map((line) => line.split(' '))) await admin.call(name, ...args);
  };
  await send(`ACL SETUSER fl on >${PASSWORD} ${RULES}`);
  return { admin, send, url: server.url.replace('//', `//fl:${PASSWORD}@`) };
}

async function closedWithTest<Handle extends { close(): Promise<void> }>(opening: Promise<Handle>) {
  const handle = await opening;
  onTestFinished(() => handle.close());
  return handle;
}

type OnNote = (note: string) => void;
const COMMANDS = {
  serve: (redis: string, onNote?: OnNote) => coordinate({}, { redis, onNote }),
  gateway: (redis: string, onNote?: OnNote) => closedWithTest(startGateway({ redis, port: 0, onNote })),
  worker: (redis: string, onNote?: OnNote) => closedWithTest(startWorker({ redis, onNote })),
  simulate: (redis: string, onNote?: OnNote) => simulate(task, { redis, onNote }),
  compare: (redis: string, onNote?: OnNote) =>
    compare(task, { redis, onNote, strategies: ['fedavg'], seeds: 1, out: scratchFolder() }),
};

async function expectRefusal(work: Promise<unknown>, message: RegExp) {
  await expect(work).rejects.toMatchObject({ name: 'SteelyardError', message: expect.stringMatching(message) });
  await expect(work).rejects.not.toThrow(PASSWORD);
}

const healthOf = async ({ url }: { url: string }) => (await fetch(`${url}/healthz`)).status;

const FAULTS: [string, string, RegExp][] = [
  ['no memory', 'CONFIG SET maxmemory 1', /OOM.*raise its maxmemory/],
  ['denied commands', 'ACL SETUSER fl -@write', /ACL denies.*Grant: ~steelyard/],
  ['denied keys', 'ACL SETUSER fl resetkeys', /NOPERM.*keys.*Grant: ~steelyard/],
  ['another password', 'ACL SETUSER fl resetpass >other; CLIENT KILL USER fl', /WRONGPASS.*STEELYARD_REDIS_PASSWORD/],
  ['a replica', 'REPLICAOF 127.0.0.1 PORT', /read-only replica.*primary/],
];

describe.runIf(hasRedis)('a Redis that refuses', () => {
  test.each(FAULTS)('%s: every command says so at its start', async (_name, fault, message) => {
    const { url, send } = await administered();
    await send(fault.replace('PORT', String(await freePort())));
    for (const start of Object.values(COMMANDS)) await expectRefusal(start(url), message);
  });

  test.each(FAULTS)('%s, later: services say so, and simulations end', async (_name, fault, message) => {
    const { url, send } = await administered();
    const notes = { serve: '', gateway: '', worker: '', simulate: '', compare: '' };
    const start = (name: keyof typeof notes, redis: string) =>
      COMMANDS[name](redis, (note) => {
        notes[name] += `${note}\n`;
      });
    const services = ['serve', 'gateway', 'worker'] as const;
    for (const name of services) await start(name, url);
    // The worker is in another database, so these wait.
    const ends = (['simulate', 'compare'] as const).map((name) => expectRefusal(start(name, `${url}/1`), message));
    await eventually(() => expect(notes.simulate + notes.compare).toMatch(/No worker.*\/1\nNo worker/));
    await send(fault.replace('PORT', String(await freePort())));
    await Promise.all(ends);
    for (const name of services) await eventually(() => expect(notes[name]).toMatch(message));
    expect(JSON.stringify(notes)).not.toContain(PASSWORD);
  });

  test('a cluster, a database out of range and a missing password are named by every command', async () => {
    const cluster = await administered('--cluster-enabled', 'yes', '--cluster-port', String(await freePort()));
    const guarded = await startRedis('--requirepass', PASSWORD);
    const { url } = await administered();
    for (const start of Object.values(COMMANDS)) {
      await expectRefusal(start(cluster.url), /CLUSTERDOWN.*Cluster is not supported/);
      await expectRefusal(start(`${url}/16`), /DB index is out of range.*database number/);
      await expectRefusal(start(`${url}/one`), /database number/);
      await expectRefusal(start(guarded.url), /NOAUTH.*STEELYARD_REDIS_PASSWORD/);
    }
    await cluster.send('CLUSTER ADDSLOTSRANGE 0 16383');
    await eventually(async () => expect(await cluster.admin.cluster('INFO')).toMatch(/cluster_state:ok/));
    await expectRefusal(COMMANDS.worker(cluster.url), /CROSSSLOT.*Cluster is not supported/);
  });

  test('each command exits with one line', async () => {
    const { url, send } = await administered();
    await send('CONFIG SET maxmemory 1');
    const simulation = [...sites.flags, '--out', scratchFolder(), '--clients', sites.clients];
    const commands = [
      ['serve', ...sites.flags, '--out', scratchFolder(), '--port', '0'],
      ['gateway', '--port', '0'],
      ['worker'],
    ];
    for (const args of [...commands, ['simulate', ...simulation], ['compare', ...simulation]]) {
      expect(await runCli([...args, '--redis', url])).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/^error: Cannot use Redis at redis:..127.*OOM.*\n$/),
      });
    }
  });

  test('memory that runs out while a worker is busy ends the simulation', async () => {
    const { url, send } = await administered();
    await COMMANDS.worker(url);
    const onRound = ({ round }: { round: number }) => round === 2 && void send('CONFIG SET maxmemory 1');
    await expectRefusal(simulate({ ...task, rounds: 1000 }, { redis: url, onRound }), /OOM.*raise its maxmemory/);
  });

  test('denied channels are named, and a gateway returns once they are granted', async () => {
    const { url, send } = await administered();
    const notes: string[] = [];
    await COMMANDS.serve(url);
    const gateway = await COMMANDS.gateway(url, (note) => notes.push(note));
    await send('ACL SETUSER fl resetchannels');
    await eventually(() => expect(notes.join()).toMatch(/NOPERM.*channels.*&steelyard/));
    for (const start of [COMMANDS.serve, COMMANDS.gateway]) await expectRefusal(start(url), /NOPERM.*channels/);
    await send('ACL SETUSER fl &steelyard:*');
    await eventually(async () => expect(await dial(gateway.url, 'a').verdict).toBe('admitted'));
  });

  test('an eviction policy is noted only where a memory limit makes it act', async () => {
    const { url, send } = await administered('--maxmemory-policy', 'allkeys-lru');
    const notes: string[] = [];
    await COMMANDS.gateway(url, (note) => notes.push(note));
    expect(notes).toEqual([]);
    await send('CONFIG SET maxmemory 1gb');
    await eventually(() => expect(notes).toEqual([expect.stringMatching(/allkeys-lru.*noeviction/)]));
  });
});

describe.runIf(hasRedis)('addresses', () => {
  test('runs in different databases do not mix, and database 0 keeps its channel names', async () => {
    const { url, admin } = await administered();
    const first = await coordinate({}, { redis: url, token: 'first' });
    expect(await admin.pubsub('CHANNELS')).toContain('steelyard:main-request#/#');
    const other = await COMMANDS.gateway(`${url}/1`);
    const own = await COMMANDS.gateway(url);
    await eventually(async () => expect(await healthOf(own)).toBe(200));
    expect(await healthOf(other)).toBe(503);
    const second = await coordinate({}, { redis: `${url}/1`, token: 'second' });
    await eventually(async () => expect(await healthOf(other)).toBe(200));
    dial(own.url, 'a', { token: 'first' }).auto();
    dial(other.url, 'b', { token: 'second' }).auto();
    expect((await first.finished).clients).toMatchObject([{ id: 'a' }]);
    expect((await second.finished).clients).toMatchObject([{ id: 'b' }]);
  });

  test('rediss:// sends the host name, but no IP address, and reaches a Redis with TLS', async () => {
    const [cert, key] = ['cert.pem', 'key.pem'].map((name) => join(scratchFolder(), name));
    const request =
      'req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=DNS:localhost,IP:127.0.0.1';
    execFileSync('openssl', [...request.split(' '), '-out', cert, '-keyout', key], { stdio: 'ignore' });
    const env = { NODE_EXTRA_CA_CERTS: cert };
    // Redis does not tell which name it was sent.
    const recorder = createServer({ cert: readFileSync(cert), key: readFileSync(key) }).listen(0, '127.0.0.1');
    onTestFinished(() => void recorder.close());
    await once(recorder, 'listening');
    for (const [host, name] of Object.entries({ localhost: 'localhost', '127.0.0.1': false })) {
      startCli(['worker', '--redis', `rediss://${host}:${(recorder.address() as AddressInfo).port}`], { env });
      const [socket] = await once(recorder, 'secureConnection');
      expect(socket.on('error', () => {}).servername).toBe(name);
    }
    const port = String(await freePort());
    await startRedis('--tls-port', port, '--tls-cert-file', cert, '--tls-key-file', key, '--tls-auth-clients', 'no');
    await startCli(['worker', '--redis', `rediss://localhost:${port}`], { env }).printed(/Waiting for jobs/);
    await expectRefusal(COMMANDS.worker(`rediss://localhost:${port}`), /certificate.*NODE_EXTRA_CA_CERTS/);
    await expectRefusal(COMMANDS.worker(`redis://127.0.0.1:${port}`), /rediss:/);
  });
});
