#!/usr/bin/env node
// Disk reads share libuv's threads with fdatasync, and four slow reads would fill its default pool. The size is fixed
// at the pool's first use, which loading an ES module already is. So this one file is CommonJS.
process.env.UV_THREADPOOL_SIZE ??= '32';
void import('./program.ts');
