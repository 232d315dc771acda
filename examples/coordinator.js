// A coordinator inside your own program: node coordinator.js VALIDATION_FILE
import { serve } from 'steelyard/server';

const { STEELYARD_TOKEN, PORT = 8080, ROUNDS = 2000, APP_ORIGIN = 'http://localhost:5173' } = process.env;

const coordinator = await serve(
  { validation: process.argv[2], label: 'bearing', rounds: Number(ROUNDS) },
  {
    out: 'runs/bearings',
    port: Number(PORT),
    token: STEELYARD_TOKEN,
    minClients: 2,
    origins: [APP_ORIGIN],
    onRound: ({ round }) => round % 100 === 0 && console.log(`Round ${round} is stored.`),
  },
);
console.log(`Listening on ${coordinator.url}`);

const { clients } = await coordinator.finished;
console.table(clients, ['id', 'weight', 'rounds']);
