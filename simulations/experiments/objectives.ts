/** Regenerates the tables of docs/objectives.md. Run from the project's root, with a PYTHON that has LibAUC. */

import { parseArgs } from 'node:util';
import { publish } from '../support/publish.js';
import { listsTable } from './objectives/lists.js';
import { probeTable } from './objectives/probe.js';
import { scenesTable } from './objectives/scenes.js';
import { heldApartTable, tuningTable } from './objectives/tables.js';

const TABLES: Readonly<Record<string, () => Promise<string>>> = {
  'held-apart': heldApartTable,
  tuning: tuningTable,
  lists: listsTable,
  probe: probeTable,
  scenes: scenesTable,
};

const { values } = parseArgs({ options: { only: { type: 'string' } } });
for (const [name, table] of Object.entries(TABLES)) {
  if ((values.only ?? name) === name) publish('docs/objectives.md', name, await table());
}
