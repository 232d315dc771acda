import { count } from '../components/fields.js';
import { defineObjective, type ObjectiveDefinition } from './objective.js';
import { neighbourhoodPass } from './parts/neighbourhoods.js';
import { rowLosses } from './parts/row-losses.js';
import { averageOptions } from './parts/trackers.js';

/** GraphSAGE with feature momentum. Yang's book, section 6.8.1. */
export const gnnFeatureMomentum: ObjectiveDefinition = defineObjective({
  name: 'gnn-feature-momentum',
  summary: "Cross-entropy of a graph's nodes. Each layer reads a tracked mean over a node and a few of its neighbours.",
  options: {
    neighbours: count(2, 'Neighbours that a step samples for each node and layer.'),
    ...averageOptions,
  },
  labels: 'classes',
  nonNegative: true,
  create: (options) => ({
    needs: { graph: true, model: 'mlp' },
    // Without a graph no row has a neighbour, which is the plain network.
    pass: (network, { graph, graphNodes, ...batch }) =>
      graph && graphNodes && neighbourhoodPass(network, { ...batch, graph, graphNodes }, options),
    risk: (point) => rowLosses(point).mean(),
  }),
});
