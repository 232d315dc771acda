// The cart and pole of Barto, Sutton and Anderson, pushed by a continuous force.
import { policyLoss } from 'steelyard';

export const STATE = ['position', 'velocity', 'angle', 'spin'];

const [CART, POLE, HALF_LENGTH, GRAVITY, TICK] = [1, 0.1, 0.5, 9.8, 0.02];

function advance([position, velocity, angle, spin], action) {
  const force = 10 * Math.max(-1, Math.min(1, action));
  const [sin, cos] = [Math.sin(angle), Math.cos(angle)];
  const push = (force + POLE * HALF_LENGTH * spin ** 2 * sin) / (CART + POLE);
  const turn = (GRAVITY * sin - cos * push) / (HALF_LENGTH * (4 / 3 - (POLE * cos ** 2) / (CART + POLE)));
  const acceleration = push - (POLE * HALF_LENGTH * turn * cos) / (CART + POLE);
  return [position + TICK * velocity, velocity + TICK * acceleration, angle + TICK * spin, spin + TICK * turn];
}

function isUp([position, , angle]) {
  return Math.abs(position) < 2.4 && Math.abs(angle) < (12 * Math.PI) / 180;
}

/** A loss for `join` and `serve`. Rows are starting states; the policy is Gaussian about the model's output. */
export function balancing({ reward, ...settings }) {
  return ({ model, inputs, random }) =>
    policyLoss(async (w, horizon) => {
      const row = STATE.length * random.below(inputs.length / STATE.length);
      const [states, actions] = [[], []];
      for (let state = [...inputs.subarray(row, row + STATE.length)]; isUp(state) && actions.length < horizon; ) {
        const [mean] = await model.outputs(w, Float32Array.from(state));
        states.push(...state);
        actions.push(mean + random.normal());
        state = advance(state, actions.at(-1));
      }
      const seen = Float32Array.from(states);
      return {
        rewards: actions.map(() => reward),
        logProbabilities: async (at) =>
          (await model.outputs(at, seen)).map((mean, h) => -((actions[h] - mean) ** 2) / 2),
        score: (at, factors) =>
          model.gradient(at, seen, (means) => means.map((mean, h) => factors[h] * (actions[h] - mean))),
      };
    }, settings);
}
