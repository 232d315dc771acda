import { join as joinPath } from 'node:path';
import { type Client, join } from 'steelyard/client';
import { serve } from 'steelyard/server';
import { onTestFinished } from 'vitest';

/**
 * Serves `task` into `folder`/served with a client for each file, and stops everyone after round `stopAt` or at the end.
 * Another call resumes. It gives the round reached.
 */
export async function serveUntil(
  task: object,
  { folder, files }: { folder: string; files: string[] },
  stopAt?: number,
  beforeLeaving?: (clients: Client[]) => Promise<void>,
) {
  let stop = () => {};
  const stopped = new Promise<void>((resolve) => {
    stop = resolve;
  });
  const onRound = ({ round }: { round: number }) => round === stopAt && stop();
  const out = joinPath(folder, 'served');
  const coordinator = await serve(task, { out, port: 0, minClients: files.length, token: 'a-token', onRound });
  onTestFinished(() => coordinator.close());
  const { url, token, finished } = coordinator;
  const clients = await Promise.all(
    files.map((path, site) =>
      join({ url, token, data: { path }, state: joinPath(folder, `state-${site}`), worker: false }),
    ),
  );
  await Promise.race([stopped, finished]);
  const { round } = coordinator.status();
  await beforeLeaving?.(clients);
  await coordinator.close();
  await Promise.all(clients.map((client) => client.leave()));
  return round;
}
