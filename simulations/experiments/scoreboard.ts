/** Regenerates the tables of docs/scoreboard.md. Run from the project's root. */
import { parseArgs } from 'node:util';
import { scoreboard } from './scoreboard/strategies.js';
import { validationStudy } from './scoreboard/validation-study.js';

const PAGE = 'docs/scoreboard.md';

const { values } = parseArgs({ options: { only: { type: 'string' }, strategies: { type: 'string' } } });
if (values.only !== 'validation') await scoreboard(PAGE, values.strategies?.split(','));
if (values.only !== 'scoreboard') await validationStudy(PAGE);
