// A device whose log grows while it trains: node device.js URL FILE
import { watch } from 'node:fs';
import { freemem } from 'node:os';
import { join } from 'steelyard/client';

const [url, path] = process.argv.slice(2);

const client = await join({
  url,
  token: process.env.STEELYARD_TOKEN,
  data: { path },
  mayTrain: () => freemem() > 50e6,
});
client.on('weight', ({ round, weight }) => round % 100 === 0 && console.log(`Round ${round}: ${weight.toFixed(3)}`));

const watcher = watch(path, async () => {
  try {
    await client.setData({ path });
    console.log(`Now training on ${client.rows} rows.`);
  } catch (error) {
    console.error(`Keeping the old rows. ${error.message}`);
  }
});
console.log(`Joined as ${client.id} with ${client.rows} rows.`);

await client.finished.finally(() => watcher.close());
const [{ prediction }] = await client.predict([{ temperature: 74, vibration: 4.2, rpm: 1480 }]);
console.log(`A hot bearing that shakes is ${prediction}.`);
