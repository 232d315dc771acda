import { bodyLimit } from 'hono/body-limit';
import { HTTPException } from 'hono/http-exception';
import * as z from 'zod';
import { messageOf } from '../../shared/errors.js';
import { sum } from '../../shared/math/vectors.js';
import { parseSettings } from '../../shared/parse-settings.js';
import { compareText, quoted } from '../../shared/text.js';
import type { Coordinator } from '../coordinator/coordinator.js';
import { CLIENT_STATES, type ClientReport } from '../coordinator/reports.js';
import { clientsOf, spreadOfClients, statusOf, weightHistoryOf } from '../coordinator/views.js';
import { csvLines } from '../run/csv.js';
import { exportedModel } from '../run/exported-model.js';
import type { App } from './pages.js';

const MAX_LINES = 50;
const MAX_BODY_BYTES = 4096;

const whole = z.coerce.number().int().min(0);
const historyQuery = z.object({ after: whole.default(0), limit: whole.min(1).max(2000).default(500) });
const weightsQuery = z.object({ id: z.array(z.string()).max(MAX_LINES), limit: whole.max(MAX_LINES).default(12) });
const clientsQuery = z.object({
  offset: whole.default(0),
  limit: whole.min(1).max(1000).default(100),
  sort: z.enum(['weight', 'id', 'rounds', 'problem']).default('weight'),
  reverse: z.stringbool().default(false),
  state: z.enum(CLIENT_STATES).optional(),
  search: z.string().default(''),
});

const ORDERS: Record<z.output<typeof clientsQuery>['sort'], (a: ClientReport, b: ClientReport) => number> = {
  weight: (a, b) => b.weight - a.weight,
  id: (a, b) => compareText(a.id, b.id),
  rounds: (a, b) => b.rounds - a.rounds,
  problem: (a, b) => (b.problem?.round ?? 0) - (a.problem?.round ?? 0),
};

function checked<Output>(schema: z.ZodType<Output>, input: unknown): Output {
  try {
    return parseSettings(schema, input, 'The request');
  } catch (error) {
    throw new HTTPException(400, { message: messageOf(error) });
  }
}

function mountClients(app: App, coordinator: Coordinator): void {
  app.get('/api/clients', (c) => {
    const { offset, limit, sort, reverse, state, search } = checked(clientsQuery, c.req.query());
    const matches = clientsOf(coordinator)
      .filter((client) => state === undefined || client.state === state)
      .filter(({ id }) => id.toLowerCase().includes(search.toLowerCase()))
      .sort(ORDERS[sort]);
    if (reverse) matches.reverse();
    return c.json({ total: matches.length, clients: matches.slice(offset, offset + limit) });
  });
  app.get('/api/clients.csv', (c) => {
    const rows = clientsOf(coordinator).map((client) => {
      const { id, state, weight, rounds, rows, problem } = client;
      return [id, state, weight, rounds, rows, problem?.reason];
    });
    const csv = csvLines([['id', 'state', 'weight', 'rounds', 'rows', 'problem'], ...rows]);
    return c.body(csv, 200, { 'Content-Type': 'text/csv; charset=utf-8' });
  });
  app.get('/api/weights', (c) => {
    const { id, limit } = checked(weightsQuery, { ...c.req.query(), id: c.req.queries('id') ?? [] });
    return c.json(weightHistoryOf(coordinator, id.length > 0 ? id : spreadOfClients(coordinator, limit)));
  });
  app.get('/api/refusals', (c) => c.json({ refusals: coordinator.reception.refusals.toReversed() }));
}

function mountControls(app: App, coordinator: Coordinator): void {
  for (const action of ['pause', 'resume']) {
    app.post(`/api/${action}`, (c) => {
      coordinator.setPaused(action === 'pause');
      return c.json(statusOf(coordinator));
    });
  }
  // The id is in the body, since no path can name a client called "..".
  app.post('/api/revoke', bodyLimit({ maxSize: MAX_BODY_BYTES }), async (c) => {
    const { id } = checked(z.object({ id: z.string() }), await c.req.json().catch(() => undefined));
    if (!coordinator.revoke(id)) throw new HTTPException(404, { message: `There is no client ${quoted(id)}.` });
    return c.json({ revoked: id });
  });
}

/** The operator's JSON API. No answer but the CSV and the model grows with the run. */
export function mountApi(app: App, coordinator: Coordinator): void {
  const { federation, ledger, store } = coordinator;
  const { task, network, briefing, validation } = federation.setup;
  app.get('/api/status', (c) => c.json(statusOf(coordinator)));
  app.get('/api/task', (c) => {
    const { classes } = briefing.encoding;
    return c.json({ task, classes, modelWeights: sum(network.layerSizes), validationRows: validation.rows });
  });
  app.get('/api/history', (c) => {
    const { after, limit } = checked(historyQuery, c.req.query());
    return c.json({ rounds: store.history(after, ledger.committed.round, limit) });
  });
  app.get('/api/model/:file', (c) => {
    const { round, model, threshold } = ledger.committed;
    const name = c.req.param('file');
    const asCommitted = { setup: federation.setup, state: { ...federation.state, average: model, threshold } };
    const contents = exportedModel(asCommitted).get(name);
    if (contents === undefined) return c.notFound();
    return c.body(contents as string | Uint8Array<ArrayBuffer>, 200, {
      'Content-Type': typeof contents === 'string' ? 'application/json' : 'application/octet-stream',
      'Content-Disposition': `attachment; filename="${name}"`,
      'Steelyard-Round': String(round),
    });
  });
  mountClients(app, coordinator);
  mountControls(app, coordinator);
}
