import { execFileSync, spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadTask } from 'steelyard/server';
import { describe, expect, test } from 'vitest';
import { ticketTask } from '../../examples/language/tickets.js';
import { eventually } from '../coordinator/harness.js';
import { writePhotos } from '../photos/support.js';
import { ROOT, startProcess } from '../support/cli.js';
import { isThere } from '../support/needs.js';
import { freePort, hasRedis, startRedis } from '../support/redis.js';
import { textEncoderFiles, writeFolder } from '../text/encoders.js';
import { writeMessages } from '../text/support.js';
import { outputOf, samples, textOf, usersFolder } from './manual.js';

const { take, untaken } = samples('sh', 'json', 'nginx', '');
const has = (command: string, flag: string) => isThere(command, spawnSync(command, [flag]).status === 0);
const linesOf = (script: string) => script.replace(/ +#.*/g, '').trim().split('\n');
const brief = (line: string) => (/^steelyard (simulate|compare|serve) /.test(line) ? `${line} --rounds 4` : line);
const FINISHED = /The run has finished after 4 rounds/;

/** A shell in a user's project that has a task, and the tokens. */
function project(options?: Parameters<typeof usersFolder>[0]) {
  const cwd = usersFolder(options);
  const task = { validation: 'validation.csv', label: 'class', simulation: { clients: 'sites' } };
  writeFileSync(join(cwd, 'task.json'), JSON.stringify(task));
  const env = { STEELYARD_TOKEN: 'for-clients', STEELYARD_OPERATOR_TOKEN: 'for-the-operator' };
  const start = (line: string) => startProcess('bash', ['-ec', brief(line)], { cwd, env });
  const contribute = (url: string, flags = '') =>
    Promise.all(['a', 'b'].map((id) => outputOf(start(`steelyard join ${url} --data sites/${id}.csv ${flags}`))));
  return { cwd, env, start, contribute, run: (line: string) => outputOf(start(line)) };
}

function writeCertificate(cwd: string) {
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test -days 1';
  const rest = '-addext subjectAltName=IP:127.0.0.1 -out fullchain.pem -keyout key.pem';
  execFileSync('openssl', `${request} ${rest}`.split(' '), { cwd, stdio: 'ignore' });
}

describe('simulating', () => {
  const photos = linesOf(take('docs/photos.md'));
  test('photos', async () => {
    const { cwd, run } = project();
    for (const folder of ['photos', 'photo-sites/a']) await writePhotos(join(cwd, folder), 6);
    await run(photos[0]);
    expect(await run(photos[1])).toMatch(/^file,prediction,/);
  });

  const setUp = take('README.md', 'npm start');
  test("the README's first commands are the package's scripts", () => {
    expect(linesOf(setUp)).toEqual(['npm start', 'npm test']);
    expect(JSON.parse(textOf('package.json')).scripts.start).toBe('node dist/cli/main.js demo');
  });

  const simulations = ['docs/simulation.md', 'docs/objectives.md'];
  test.each(simulations.flatMap((page) => linesOf(take(page, 'steelyard simulate'))))('%s', async (line) => {
    expect(await project({ ranked: true }).run(line)).toMatch(/^b +30 +4 /m);
  });

  const [scenario, comparison] = ['"partition"', 'steelyard compare'].map((mark) => take('docs/simulation.md', mark));
  test('the scenario is compared under four strategies', async () => {
    const { cwd, run } = project();
    writeFileSync(join(cwd, 'task.json'), scenario);
    expect(await run(comparison.trim())).toMatch(/primal-dual .*fedavg .*median .*oracle /s);
  });

  const onText = ['docs/text.md', 'docs/encoders.md'].map((page) => take(page, 'steelyard simulate').trim());
  test.each(onText)('%s', async (line) => {
    const { folder } = writeMessages();
    const local = line.replace('Xenova/all-MiniLM-L6-v2', () => writeFolder(textEncoderFiles()));
    expect(await project().run(`cd ${folder}; ${brief(local)}`)).toMatch(/^s1 +40 +4 /m);
  });

  const withModule = take('docs/strategies.md');
  test('a strategy comes from a module', async () => {
    const { cwd, run } = project();
    copyFileSync(join(ROOT, 'examples/mime-lite.js'), join(cwd, 'mime-lite.js'));
    writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }');
    expect(JSON.parse(await run(`${withModule.trim()} --json`))).toMatchObject({ strategy: 'mime-lite', rounds: 4 });
  });

  const optimizers = take('docs/optimizers.md', '"serverOptimizer"');
  test("the optimizers' task is valid", async () => {
    const path = join(usersFolder(), 'task.json');
    writeFileSync(path, optimizers);
    expect(await loadTask(path)).toMatchObject({ optimizer: { clipGradient: 5 }, serverOptimizer: { name: 'yogi' } });
  });

  const [fineTuning, exporting] = ['"lora"', 'steelyard export'].map((mark) => take('docs/models.md', mark));
  test('the fine-tuning task is valid, and a run is exported', async () => {
    const { cwd, run } = project();
    await run('steelyard simulate task.json --out runs/first');
    await run(exporting.trim());
    expect(existsSync(join(cwd, 'model.onnx'))).toBe(true);
    writeFileSync(join(cwd, 'task.json'), fineTuning);
    expect((await loadTask(join(cwd, 'task.json'))).model).toMatchObject({ train: ['layer4.*'], lora: { rank: 4 } });
  });

  const examples = [
    ['many-classes', '600', linesOf(take('docs/many-classes.md')), /^prediction,probability,prediction_2,/],
    ['graph', '', linesOf(take('docs/graphs.md')), /^node,prediction,p_biology,/],
  ] as const;
  test.each(examples)("the example %s, and its page's commands", async (name, size, lines, header) => {
    const { cwd, start, run } = project();
    expect(await run(`node ${join(ROOT, 'examples', name)}.js . ${size}`)).toMatch(/-4 has the weight 0\.00/);
    writeFileSync(
      join(cwd, 'catalogue.csv'),
      `product\n${[...new Array(600).keys()].map((k) => `product-${k}\n`).join('')}`,
    );
    const serving = lines.findIndex((line) => line.startsWith('steelyard serve'));
    let output = '';
    for (const line of lines.slice(0, serving)) output = await run(line);
    expect(output).toMatch(header);
    const [, port] = await start(`${lines[serving]} --port 0 --min-clients 1`).printed(/Listening on .*:(\d+)\n/);
    expect(await run(lines[serving + 1].replace('8080', port))).toMatch(FINISHED);
  });

  const languageTask = take('docs/language-models.md', '"lora"');
  test("the language model's task runs", async () => {
    const { cwd, run } = project();
    rmSync(join(cwd, 'sites'), { recursive: true });
    ticketTask(cwd, 'dft', 0, { site: 4, validation: 4, test: 4 });
    symlinkSync(join(ROOT, 'examples/language/tiny'), join(cwd, 'lm'));
    writeFileSync(join(cwd, 'task.json'), languageTask);
    await run('steelyard simulate task.json --clients sites --out run');
    expect(await run('steelyard predict run test.csv')).toMatch(/^prediction\n\w+ \w+\n/);
  });

  test.each(linesOf(take('examples/README.md', 'language/')))('%s', async (line) => {
    const oneRound = startProcess('bash', ['-ec', `${line} primal-dual 1`], {
      cwd: join(ROOT, 'examples'),
      env: { TMPDIR: usersFolder() },
    });
    expect(await outputOf(oneRound)).toMatch(/wrong: weight 0\..*frozen today \? \w+ printer/s);
  });

  const [setUpAgain, ...robots] = linesOf(take('examples/cartpole/README.md'));
  test.each(robots)('%s', async (line) => {
    expect(setUpAgain).toBe('npm run setup');
    const oneRound = `${line}${line.endsWith('.js') ? ' primal-dual' : ''} 1 ${usersFolder()}`;
    expect(await outputOf(startProcess('bash', ['-ec', oneRound], { cwd: ROOT }))).toMatch(/robot-3.* weight 0\./);
  });
});

describe('deploying', () => {
  const readme = linesOf(take('README.md', 'steelyard serve'));
  const [makeToken, ...deployment] = linesOf(take('docs/deploying.md', 'export STEELYARD_TOKEN'));
  const device = take('docs/sdk.md', 'steelyard join').trim();
  const status = take('docs/api.md', 'curl').trim();
  const [statusShown, weightsShown] = ['"phase"', '"bands"'].map((mark) => JSON.parse(take('docs/api.md', mark)));

  test.each([readme, deployment])('%s', async (serve, join) => {
    const port = String(await freePort());
    const { start, run, env } = project();
    env.STEELYARD_TOKEN = (await run(`${makeToken}; echo $STEELYARD_TOKEN`)).trim();
    const coordinator = start(`${serve.replace('8080', port)} --port ${port}`);
    await coordinator.printed(/Listening/);
    const clients = [join, device].map((line) => run(line.replace('8080', port)));
    for (const output of await Promise.all(clients)) expect(output).toMatch(FINISHED);
    expect(await outputOf(coordinator)).toMatch(/4 rounds of primal-dual/);
  });

  const [privateTask, privateRun] = ['"privacy"', 'steelyard serve'].map((mark) => take('docs/privacy.md', mark));
  test('with row-level privacy', async () => {
    const { cwd, start, run } = project();
    writeFileSync(join(cwd, 'task.json'), privateTask);
    const [serve, device] = linesOf(privateRun);
    const [, port] = await start(`${serve.replace('8080', '0')} --min-clients 1`).printed(/Listening on .*:(\d+)\n/);
    expect(await run(device.replace('8080', port))).toContain('it has spent epsilon 3');
  });

  test.runIf(has('curl', '--version'))('the API answers in the forms that are shown', async () => {
    const { start, run, contribute } = project();
    const [, port] = await start('steelyard serve task.json --port 0 --stay').printed(/Listening on .*:(\d+)\n/);
    await contribute(`http://127.0.0.1:${port}`);
    const ask = async (route: string) => JSON.parse(await run(status.replace('8080', port).replace('status', route)));
    const keys = (answer: object) => Object.keys(answer).sort();
    const answer = await ask('status');
    expect(keys({ ...answer, awaiting: '' })).toEqual(keys(statusShown));
    expect(keys(answer.clients)).toEqual(keys(statusShown.clients));
    expect(keys(await ask('weights'))).toEqual(keys(weightsShown));
  });

  const withTls = take('docs/deploying.md', '--tls-cert').trim();
  test.runIf(has('openssl', 'version'))('with built-in TLS', async () => {
    const { cwd, start, contribute } = project();
    writeCertificate(cwd);
    const coordinator = start(withTls.replace('0.0.0.0', '127.0.0.1').replace('8443', '0'));
    const [, url] = await coordinator.printed(/Listening on (https:\S+)\n/);
    for (const output of await contribute(url, '--ca fullchain.pem')) expect(output).toMatch(FINISHED);
  });

  const proxies = [
    ["the manual's", `events {}\nhttp {\n${take('docs/deploying.md', 'proxy_pass')}}`],
    ['deploy/nginx.conf', textOf('deploy/nginx.conf')],
  ];
  test.runIf(has('nginx', '-v')).each(proxies)('behind nginx, with %s', async (_name, configuration) => {
    const { cwd, start, contribute } = project();
    writeCertificate(cwd);
    const [, inner] = await start('steelyard serve task.json --port 0 --trust-proxy').printed(
      /Listening on http:..(\S+)\n/,
    );
    const outer = `127.0.0.1:${await freePort()}`;
    const scratch = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
      (kind) => `${kind}_temp_path ${cwd}/${kind};`,
    );
    const here = configuration
      .replace('listen 443', `listen ${outer}`)
      .replace(/127\.0\.0\.1:8080|gateway:8081/, inner)
      .replace(/\S+(?=\/\w+\.pem)/g, cwd)
      .replace('http {', `http { access_log off; ${scratch.join(' ')}`);
    writeFileSync(
      join(cwd, 'nginx.conf'),
      `daemon off; master_process off; pid ${cwd}/pid; error_log stderr;\n${here}`,
    );
    start(`nginx -e stderr -c ${cwd}/nginx.conf`);
    for (const output of await contribute(`https://${outer}`, '--ca fullchain.pem')) expect(output).toMatch(FINISHED);
  });
});

describe('with Redis', () => {
  const [workers, gateways] = ['steelyard worker', 'steelyard gateway'].map((mark) => take('docs/scaling.md', mark));
  const onRedis = async (script: string) =>
    linesOf(script.replaceAll('redis://127.0.0.1:6379', (await startRedis()).url));

  test.runIf(hasRedis)('a worker simulates and compares', async () => {
    const { start, run } = project();
    const [worker, simulate, compare] = await onRedis(workers);
    start(worker);
    expect(await run(simulate)).toMatch(/4 rounds of primal-dual/);
    expect(await run(`${compare} --seeds 1`)).toMatch(/primal-dual .*fedavg /s);
  });

  test.runIf(hasRedis)('clients come through a gateway', async () => {
    const { start, contribute } = project();
    const [serve, gateway] = await onRedis(gateways);
    start(`${serve} --port 0`);
    const [, url] = await start(gateway.replace('8081', '0')).printed(/Listening on (\S+)\n/);
    await eventually(async () => expect((await fetch(`${url}/healthz`)).status).toBe(200));
    for (const output of await contribute(url)) expect(output).toMatch(FINISHED);
  });
});

test('no command of the manual is left out', () => {
  // Experiments take too long for a test, and test/browser/examples.test.ts runs the examples' page. tutorials.test.ts runs the tutorials.
  const isElsewhere = ({ page, code }) =>
    code.startsWith('node dist/simulations/') || page === 'examples/README.md' || page.includes('tutorials/');
  expect([...untaken].filter((sample) => !isElsewhere(sample))).toEqual([]);
});
