import type { Objective, ObjectiveNeeds } from './objective.js';

type OldNames<Type> = Partial<Record<keyof Type, keyof Type>>;

const OBJECTIVE_NAMES: OldNames<Objective> = {
  checkTask: 'objection',
  computeMetrics: 'figures',
  maxEvaluationRows: 'mostRows',
  usesPreviousWeights: 'looksBack',
};
const NEEDS_NAMES: OldNames<ObjectiveNeeds> = { smoothAlternative: 'kinked' };

/** Reads a member under its current or old name. A method is bound, because its object may have private fields. */
function readMember<Type extends object>(source: Type, key: keyof Type, oldNames: OldNames<Type>): unknown {
  const value = source[key] ?? source[oldNames[key] ?? key];
  return typeof value === 'function' ? value.bind(source) : value;
}

/**
 * A view of a user's objective in which members with deprecated names also appear under their current ones.
 * It is not a copy, since the objective may be an instance of a class, with getters and inherited methods.
 */
export function withCurrentNames(objective: Objective): Objective {
  return new Proxy({} as Objective, {
    get(_, key: keyof Objective) {
      if (key !== 'needs') return readMember(objective, key, OBJECTIVE_NAMES);
      const { needs } = objective;
      return needs && new Proxy({}, { get: (_, need: keyof ObjectiveNeeds) => readMember(needs, need, NEEDS_NAMES) });
    },
  });
}
