import { execFile, execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../simulations/benchmarks/local-redis.js';
import { hasChromium, launchChromium } from '../support/chromium.js';
import { ROOT, runCli, startCli } from '../support/cli.js';
import { writeSites } from '../support/sites.js';

const run = promisify(execFile);
const textOf = (page: string) => readFileSync(join(ROOT, page), 'utf8');
const blocks = (page: string, language: string) =>
  [...textOf(page).matchAll(/^```(\w+)\n(.*?)^```/gms)]
    .filter(([, kind]) => kind === language)
    .map(([, , code]) => code);
const argumentsOf = (line: string) => line.trim().split(/\s+/).slice(1);

/** The files that the manual speaks of, in a project that has the package. */
function usersFolder() {
  const { folder, files, validation, test: held } = writeSites({ sites: 2, bad: 0, rows: 30 });
  for (const path of [...files, validation, held])
    writeFileSync(path, readFileSync(path, 'utf8').replace('kind', 'class'));
  for (const [i, id] of ['a', 'b'].entries()) renameSync(files[i], join(folder, `sites/${id}.csv`));
  mkdirSync(join(folder, 'node_modules/.bin'), { recursive: true });
  symlinkSync(ROOT, join(folder, 'node_modules/steelyard'));
  symlinkSync(join(ROOT, 'dist/cli/main.js'), join(folder, 'node_modules/.bin/steelyard'));
  return folder;
}

test('the first run goes as written', async () => {
  const cwd = usersFolder();
  const env = { ...process.env, PATH: `${join(cwd, 'node_modules/.bin')}:${process.env.PATH}` };
  await run('bash', ['-ec', blocks('docs/first-run.md', 'sh').join('')], { cwd, env });
  expect(readFileSync(join(cwd, 'predictions.csv'), 'utf8')).toMatch(/^prediction,p_ash,p_birch,p_cedar\n/);
  for (const report of ['first', 'compare']) expect(existsSync(join(cwd, 'runs', report, 'report.html'))).toBe(true);
  const { stdout } = await run(process.execPath, ['--input-type=module', '-e', ...blocks('docs/first-run.md', 'js')], {
    cwd,
  });
  expect(Number.parseFloat(stdout.replace(/^.*?(?=0\.)/, ''))).toBeGreaterThan(0.7);
});

const [setUp, ownData, deployment, ...others] = blocks('README.md', 'sh');

test("the README's first commands are the package's scripts, and its simulation runs", async () => {
  expect([setUp.replace(/ *#.*/g, ''), others]).toEqual(['npm start\nnpm test\n', []]);
  expect(JSON.parse(textOf('package.json')).scripts.start).toBe('node dist/cli/main.js demo');
  expect(await runCli(argumentsOf(ownData), { cwd: usersFolder() })).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^b +30 +300 /m),
  });
});

test.runIf(hasChromium)("the README's deployment runs, with its page as the second client", async () => {
  const port = String(await freePort());
  const options = { cwd: usersFolder(), env: { STEELYARD_TOKEN: 'from-the-readme' } };
  const [serve, device] = deployment.replaceAll('8080', port).trim().split('\n').map(argumentsOf);
  const site = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void site.close());
  await once(site, 'listening');
  const origin = `http://127.0.0.1:${(site.address() as AddressInfo).port}`;
  const processes = [
    startCli([...serve, '--rounds', '10', '--allow-origin', origin], options),
    startCli(device, options),
  ];
  await processes[0].printed(/Listening/);
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  const given = `const token = 'from-the-readme', file = new File([${JSON.stringify(readFileSync(join(options.cwd, 'sites/b.csv'), 'utf8'))}], 'b.csv');`;
  const body = `<script type="module">${given}\n${blocks('README.md', 'js')[0].replaceAll('8080', port)}</script>`;
  site.on('request', (_request, response) => response.setHeader('Content-Type', 'text/html').end(body));
  const logged = page.waitForEvent('console', {
    predicate: (message) => /share of the trust: 0\.\d/.test(message.text()),
    timeout: 60_000,
  });
  await Promise.all([page.goto(origin), logged]);
  for (const { exited } of processes) expect((await exited).code).toBe(0);
});

test('every link between pages leads to a file and a heading, and every measured table is filled', () => {
  const pages = execFileSync('git', ['ls-files', '*.md'], { cwd: ROOT, encoding: 'utf8' }).trim().split('\n');
  const anchors = (page: string) =>
    [...textOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = pages.flatMap((page) =>
    [...textOf(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)/g)]
      .filter(([, path, anchor]) => {
        const target = path === '' ? page : join(dirname(page), path);
        return !existsSync(join(ROOT, target)) || (anchor !== undefined && !anchors(target).includes(anchor));
      })
      .map(([link]) => `${page}: ${link}`),
  );
  expect(broken).toEqual([]);
  expect(pages.filter((page) => /<!-- ([\w-]+) -->\s*<!-- \/\1 -->/.test(textOf(page)))).toEqual([]);
});
