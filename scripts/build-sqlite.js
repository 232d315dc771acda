// Builds better-sqlite3 in a clone, unless it already loads. It is optional, so a failure here fails only a coordinator.
import { spawnSync } from 'node:child_process';

const cwd = new URL('..', import.meta.url);
const probe = "new (require('better-sqlite3'))(':memory:').close()";

if (spawnSync(process.execPath, ['-e', probe], { cwd }).status !== 0) {
  console.error('Building SQLite, once. Where it has to be compiled, this takes a few minutes.');
  // npm's output goes to stderr, because a coordinator's stdout may be JSON.
  spawnSync('npm rebuild better-sqlite3 --ignore-scripts=false', { cwd, shell: true, stdio: ['ignore', 2, 2] });
}
