/** What a small CSV file does not need. It is loaded as one module, since each further one splits a page's bundle. */
export { countLinesAhead } from './count-rows.js';
export { isIdx, readIdx, tableOfIdx } from './idx.js';
export { isJsonLines, readJsonDocument, readJsonLines, tableOfRecords } from './records.js';
