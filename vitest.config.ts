import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    projects: [
      {
        // Needs nothing but Node and tar.
        test: {
          name: 'unit',
          include: ['test/**/*.test.ts'],
          exclude: ['test/system/**'],
          maxWorkers: '100%',
          setupFiles: 'test/support/fast-check-seed.ts',
          testTimeout: 120_000,
          hookTimeout: 120_000,
        },
      },
      {
        // Needs redis-server and other programs.
        test: {
          name: 'system',
          include: ['test/system/**/*.test.ts'],
          // Most of these wait for timers, disks or other processes.
          maxWorkers: 2,
          testTimeout: 300_000,
          hookTimeout: 300_000,
        },
      },
    ],
  },
});
