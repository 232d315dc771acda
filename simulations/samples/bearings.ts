import type { Random } from '../../shared/math/random.js';

export const BEARINGS: readonly string[] = ['sound', 'worn', 'misaligned'];
/** The mean temperature in degrees Celsius, and vibration in mm/s, of each class. */
const MEANS: readonly (readonly number[])[] = [
  [55, 2],
  [70, 2.8],
  [59, 4.4],
];

/** A temperature, a vibration and a speed. Faster machines vibrate more. */
export function reading(bearing: number, random: Random, inFahrenheit: boolean): number[] {
  const speed = random.normal();
  const celsius = MEANS[bearing][0] + 4 * random.normal();
  const vibration = MEANS[bearing][1] + 0.3 * speed + 0.5 * random.normal();
  const temperature = inFahrenheit ? 1.8 * celsius + 32 : celsius;
  return [Number(temperature.toFixed(1)), Number(vibration.toFixed(2)), Math.round(1500 + 120 * speed)];
}
