import type { ModelDefinition } from '../model/definition.js';
import type { Network } from './network.js';

/** Gives a network its `parts`, which `create` makes and which are disposed with it. */
export function withParts(
  network: Network,
  model: ModelDefinition,
  create: (part: ModelDefinition) => Promise<Network>,
): Network {
  const made = [network.dispose.bind(network)];
  const parts: Network['parts'] = {
    model,
    async create(definition) {
      const part = await create(definition);
      made.push(() => part.dispose());
      return part;
    },
  };
  const dispose = (): void => {
    for (const disposeOne of made) disposeOne();
  };
  return Object.assign(network, { parts, dispose });
}
