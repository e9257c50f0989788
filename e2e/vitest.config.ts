import { defineConfig } from 'vitest/config';

const MINUTE_MS = 60_000;

function project(name: string, groupOrder: number, maxWorkers: number) {
  const include = [`e2e/scenarios/${name}/*.test.ts`];
  return {
    test: {
      name,
      include,
      maxWorkers,
      sequence: { groupOrder },
      testTimeout: 15 * MINUTE_MS,
      hookTimeout: 5 * MINUTE_MS,
    },
  };
}

// A scenario mostly waits, so several run side by side, each in a namespace of its own.
const workers = Number(process.env.E2E_WORKERS ?? 6);

export default defineConfig({
  test: {
    globalSetup: 'e2e/support/setup.ts',
    reporters: 'verbose',
    projects: [
      project('core', 0, workers),
      project('extended', 0, workers),
      // These disturb what all share: the operator, the nodes or the API server.
      project('exclusive', 1, 1),
    ],
  },
});
