// Installs what is missing, and builds. Plain JavaScript, since it runs before anything is installed.
import { spawnSync } from 'node:child_process';

const npm = (command, stdio) => spawnSync(`npm ${command}`, { shell: true, stdio }).status ?? 1;

if (npm('ls --depth=0 --include=dev', 'ignore') === 0) process.exit(npm('run build', 'inherit'));
console.error('Installing. Where SQLite has to be compiled, this takes a few minutes.');
// The installation ends with `prepare`, which builds.
process.exit(npm('ci --include=dev --no-audit --no-fund --ignore-scripts=false', 'inherit'));
