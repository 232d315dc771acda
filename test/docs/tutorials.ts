import { expect, test } from 'vitest';
import { startProcess } from '../support/cli.js';
import { isThere } from '../support/needs.js';
import { freePort } from '../support/redis.js';
import { textOf } from './manual.js';

/** A tutorial as one shell script: its commands, and each other block saved under the name that the text before it gives. */
function scriptOf(name: string) {
  const steps = [...textOf(`docs/tutorials/${name}.md`).matchAll(/(.*?)^```(\w+)\n(.*?)^```/gms)].map(
    ([, text, language, code]) =>
      language === 'sh' ? code : `cat > ${text.match(/ave this as `(.+?)`/)[1]} <<'END'\n${code}END\n`,
  );
  return `exec 2>&1; trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n${steps.join('')}`;
}

/** What each says that the reader will see. */
const EXPECTED = {
  tables: [/e\.csv.*"temperature".*Fahrenheit/, /"(worn|misaligned)" rows look like "(worn|misaligned)"/, /\nworn\n$/],
  photos: [/"ring" \w+ look like "triangle"/],
  text: [/"billing" rows look like "delivery"/, /^delivery,.*\nbilling,/m],
  'private-deployment': [
    /spent epsilon 3/,
    /saw sums over at least 3 clients/,
    /(The run has finished after 30 rounds.*){5}/s,
  ],
  'own-model': [/All keys matched successfully/, /Wrote trained\.onnx/],
};

/** `newFolder` gives a folder from which the package can be found. The tutorial on models needs current PyTorch and Keras. */
export function testTutorials(newFolder: () => string, { withPython = false } = {}) {
  const { PYTHON } = process.env;
  const runsPython = withPython && isThere('PYTHON, with PyTorch and Keras', PYTHON !== undefined);
  const tutorials = Object.entries(EXPECTED).filter(([name]) => runsPython || name !== 'own-model');
  test.each(tutorials)('the tutorial %s runs as written', async (name, expected) => {
    const script = scriptOf(name)
      .replaceAll('8443', String(await freePort()))
      .replaceAll(/^python /gm, `${PYTHON} `);
    // Offline, npx can only run the installed command.
    const options = { cwd: newFolder(), env: { npm_config_offline: 'true', NO_COLOR: '1' } };
    const { code, stdout } = await startProcess('bash', ['-ec', script], options).exited;
    expect(code, stdout).toBe(0);
    for (const pattern of expected) expect(stdout).toMatch(pattern);
  });
}
