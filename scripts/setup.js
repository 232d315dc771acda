// Installs what is missing, and builds. Plain JavaScript, since it runs before anything is installed.
// With --skip-sqlite it leaves out the one slow step, which only a coordinator needs.
import { spawnSync } from 'node:child_process';

const npm = (command, stdio) => spawnSync(`npm ${command}`, { shell: true, stdio }).status ?? 1;

function run(command) {
  const status = npm(command, 'inherit');
  if (status !== 0) process.exit(status);
}

// Of the install scripts only SQLite's is needed: the other native packages come prebuilt.
if (npm('ls --depth=0 --include=dev', 'ignore') !== 0) run('ci --include=dev --no-audit --no-fund --ignore-scripts');
run('run build');
if (!process.argv.includes('--skip-sqlite')) await import('./build-sqlite.js');
