import fc from 'fast-check';

// A run can be repeated by default. FAST_CHECK_SEED=random searches further, and a failure prints the seed to set.
const { FAST_CHECK_SEED = '1' } = process.env;
if (FAST_CHECK_SEED !== 'random') fc.configureGlobal({ seed: Number(FAST_CHECK_SEED) });
