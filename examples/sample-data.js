// Writes made-up bearing readings: node sample-data.js FOLDER
import { mkdirSync, writeFileSync } from 'node:fs';

const folder = process.argv[2] ?? 'data';
let seed = 1;

function noise() {
  seed = (seed * 48271) % 2147483647;
  return seed / 2147483647 - 0.5;
}

function write(name, rows, labels = ['sound', 'worn']) {
  const lines = Array.from({ length: rows }, (_, row) => {
    const worn = row % 2;
    const readings = [55 + 12 * worn + 20 * noise(), 2 + 1.5 * worn + 2 * noise(), 1500 + 400 * noise()];
    return [...readings.map((value) => value.toFixed(1)), labels[worn]].join();
  });
  writeFileSync(`${folder}/${name}.csv`, `temperature,vibration,rpm,bearing\n${lines.join('\n')}\n`);
}

mkdirSync(folder, { recursive: true });
write('validation', 60);
write('machine-1', 400);
write('machine-2', 400);
write('machine-3', 400, ['worn', 'sound']);
