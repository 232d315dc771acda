import type { IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { HTTPException } from 'hono/http-exception';
import * as z from 'zod';
import { ENCODER_FOLDER } from '../../shared/data/encoder/spec.js';
import { messageOf } from '../../shared/errors.js';
import { sum } from '../../shared/math/vectors.js';
import { parseSettings } from '../../shared/parse-settings.js';
import { quoted } from '../../shared/text.js';
import { CLIENT_STATES, type ClientReport } from '../api-types.js';
import { CLIENT_ORDERS } from '../coordinator/clients/client-orders.js';
import type { Coordinator } from '../coordinator/coordinator.js';
import { weighableClasses } from '../run/context.js';
import { csvLines } from '../run/csv.js';
import { exportedModel, ONNX_MODEL_FILE } from '../run/exported-model.js';
import type { App } from './listen.js';

const MAX_WEIGHT_SERIES = 50;
const MAX_BODY_BYTES = 4096;
const CSV_BATCH = 1000;

const wholeNumber = z.coerce.number().int().min(0);
const historyQuery = z.object({ after: wholeNumber.default(0), limit: wholeNumber.min(1).max(2000).default(500) });
const weightsQuery = z.object({
  id: z.array(z.string()).max(MAX_WEIGHT_SERIES),
  limit: wholeNumber.max(MAX_WEIGHT_SERIES).default(12),
});
const clientsQuery = z.object({
  offset: wholeNumber.default(0),
  limit: wholeNumber.min(1).max(1000).default(100),
  sort: z.enum(CLIENT_ORDERS).default('weight'),
  reverse: z.stringbool().default(false),
  state: z.enum(CLIENT_STATES).optional(),
  search: z.string().default(''),
});

function parseRequest<Output>(schema: z.ZodType<Output>, input: unknown): Output {
  try {
    return parseSettings(schema, input, 'The request');
  } catch (error) {
    throw new HTTPException(400, { message: messageOf(error) });
  }
}

/** Hono's `bodyLimit` fails on a chunked body unless its adapter may replace the global `Request`. */
async function readJson(request: IncomingMessage): Promise<unknown> {
  let body = Buffer.alloc(0);
  try {
    // The connection has to outlive a body that is too long, to carry the answer.
    for await (const chunk of request.iterator({ destroyOnReturn: false })) {
      body = Buffer.concat([body, chunk]);
      if (body.length > MAX_BODY_BYTES) break;
    }
    if (body.length <= MAX_BODY_BYTES) return JSON.parse(new TextDecoder().decode(body));
  } catch {
    throw new HTTPException(400, { message: "The request's body is not JSON." });
  }
  throw new HTTPException(413, { message: `The request's body is larger than the limit of ${MAX_BODY_BYTES} bytes.` });
}

/** Rounds go on between the batches. */
async function* clientsCsv(batches: AsyncIterable<ClientReport[]>): AsyncGenerator<Buffer> {
  yield Buffer.from(csvLines([['id', 'state', 'weight', 'rounds', 'rows', 'problem', 'findings']]));
  for await (const batch of batches) {
    const lines = batch.map(({ id, state, weight, rounds, rows, problem, findings }) => {
      return [id, state, weight, rounds, rows, problem?.reason, findings.map(({ message }) => message).join(' ')];
    });
    yield Buffer.from(csvLines(lines));
    await setImmediate();
  }
}

function mountClients(app: App, { monitor, handler, federation }: Coordinator): void {
  app.get('/api/clients', async (c) => c.json(await monitor.clientPage(parseRequest(clientsQuery, c.req.query()))));
  app.get('/api/client', (c) => {
    const { id } = parseRequest(z.object({ id: z.string() }), c.req.query());
    const details = monitor.clientDetails(id, weighableClasses(federation.context) ?? []);
    if (details === undefined) throw new HTTPException(404, { message: `There is no client ${quoted(id)}.` });
    return c.json(details);
  });
  app.get('/api/clients.csv', (c) => {
    const csv = Readable.toWeb(Readable.from(clientsCsv(monitor.clientReports(CSV_BATCH)))) as ReadableStream;
    return c.body(csv, 200, { 'Content-Type': 'text/csv; charset=utf-8' });
  });
  app.get('/api/weights', async (c) => {
    const { id, limit } = parseRequest(weightsQuery, { ...c.req.query(), id: c.req.queries('id') ?? [] });
    return c.json(monitor.weightHistory(id.length > 0 ? id : await monitor.representativeClients(limit)));
  });
  app.get('/api/refusals', (c) => c.json({ refusals: handler.refusals.toReversed() }));
}

function mountControls(app: App, coordinator: Coordinator): void {
  for (const action of ['pause', 'resume']) {
    app.post(`/api/${action}`, (c) => {
      coordinator.setPaused(action === 'pause');
      return c.json(coordinator.monitor.status());
    });
  }
  // The id is in the body, since no path can name a client called "..".
  app.post('/api/revoke', async (c) => {
    const { id } = parseRequest(z.object({ id: z.string() }), await readJson(c.env.incoming));
    if (!coordinator.revoke(id)) throw new HTTPException(404, { message: `There is no client ${quoted(id)}.` });
    return c.json({ revoked: id });
  });
}

/** The operator's JSON API. Only the CSV and the model grow with the run; all other responses are bounded. */
export function mountApi(app: App, coordinator: Coordinator): void {
  const { federation, committer, store } = coordinator;
  const { task, network, briefing, validation } = federation.context;
  app.get('/api/status', (c) => c.json(coordinator.monitor.status()));
  app.get('/api/task', (c) => {
    const { classes } = briefing.encoding;
    return c.json({ task, classes, modelWeights: sum(network.layerSizes), validationRows: validation.rows });
  });
  app.get('/api/history', (c) => {
    const { after, limit } = parseRequest(historyQuery, c.req.query());
    return c.json({ rounds: store.history(after, committer.committed.round, limit) });
  });
  app.get(`/api/model/${ENCODER_FOLDER}/:file`, (c) => {
    const bytes = federation.context.encoderFiles?.get(c.req.param('file'));
    return bytes
      ? c.body(bytes as Uint8Array<ArrayBuffer>, 200, { 'Content-Type': 'application/octet-stream' })
      : c.notFound();
  });
  app.get('/api/model/:file', (c) => {
    const { round, model, threshold } = committer.committed;
    const name = c.req.param('file');
    const writeOnnx = name === ONNX_MODEL_FILE ? federation.context.writeOnnx : undefined;
    const contents = exportedModel(briefing, model, threshold, writeOnnx).get(name);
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
