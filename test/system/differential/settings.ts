/**
 * DIFFERENTIAL_FAMILIES  names of files in families/, with commas between; all by default
 * DIFFERENTIAL_SEED      a number, or `random`
 * DIFFERENTIAL_LENGTH    commands for each generator, in each protocol
 * DIFFERENTIAL_SUBJECTS  of `member`, `follower` and `redis`; the last tries new generators on a second redis-server
 */
import { randomInt } from 'node:crypto';
import { type Families, loadFamilies } from './family.ts';

const { DIFFERENTIAL_FAMILIES, DIFFERENTIAL_SEED = '1', DIFFERENTIAL_LENGTH, DIFFERENTIAL_SUBJECTS } = process.env;

export const SEED = DIFFERENTIAL_SEED === 'random' ? randomInt(2 ** 31) : Number(DIFFERENTIAL_SEED);
export const LENGTH = Number(DIFFERENTIAL_LENGTH ?? 60);
export const SUBJECT_NAMES = (DIFFERENTIAL_SUBJECTS ?? 'member,follower').split(',');

export const FAMILIES = await loadFamilies();
export const CHOSEN_FAMILIES: Families = new Map(
  (DIFFERENTIAL_FAMILIES?.split(',') ?? [...FAMILIES.keys()]).map((name) => {
    const family = FAMILIES.get(name);
    if (family === undefined) throw new Error(`no family ${name} among ${[...FAMILIES.keys()].join(', ')}`);
    return [name, family];
  }),
);
