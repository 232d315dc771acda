import type { Command } from 'commander';
import { backupCommand } from './backup.js';
import { compareCommand } from './compare.js';
import { demoCommand } from './demo.js';
import { evaluateCommand } from './evaluate.js';
import { exportCommand } from './export.js';
import { gatewayCommand } from './gateway.js';
import { initCommand } from './init.js';
import { joinCommand } from './join.js';
import { listCommand } from './list.js';
import { predictCommand } from './predict.js';
import { sampleCommand } from './sample.js';
import { serveCommand } from './serve.js';
import { simulateCommand } from './simulate.js';
import { workerCommand } from './worker.js';

export const COMMANDS: readonly (() => Command)[] = [
  demoCommand,
  sampleCommand,
  initCommand,
  simulateCommand,
  compareCommand,
  serveCommand,
  joinCommand,
  predictCommand,
  evaluateCommand,
  exportCommand,
  listCommand,
  workerCommand,
  gatewayCommand,
  backupCommand,
];
