import { Command } from 'commander';
import { addListenerFlags, type ListenerFlags, redisOption, tlsOf } from '../flags.js';
import { printStatus, waitForStopSignal } from '../output/terminal.js';

async function run(flags: ListenerFlags & { readonly redis: string }): Promise<void> {
  const { startGateway } = await import('../../server/gateways/gateway.js');
  const { redis, channel, port, host, trustProxy, maxConnections } = flags;
  const gateway = await startGateway({
    redis,
    channel,
    port,
    host,
    trustProxy: flags.proxyHops ?? trustProxy,
    maxConnections,
    tls: tlsOf(flags),
    onNote: printStatus,
  });
  printStatus(`Listening on ${gateway.url}`);
  await waitForStopSignal();
  await gateway.close();
}

export function gatewayCommand(): Command {
  const command = new Command('gateway')
    .description('accept client connections for a coordinator that serves with the same --redis')
    .addOption(redisOption('the Redis URL that the coordinator also uses').makeOptionMandatory());
  return addListenerFlags(command, 8081).action(run);
}
