import { defineConfig } from 'vitest/config';

/** Apart from `npm test`, since these checks need the registry and may compile SQLite several times. */
export default defineConfig({
  test: { include: ['test/install/*.check.ts'], testTimeout: 180_000, hookTimeout: 1_800_000 },
});
