import { Dice, keysOf, STRAY_KEYS } from './dice.ts';
import { generatorsOf, loadFamilies } from './family.ts';
import { mutate, plain } from './mutations.ts';

/** A family keeps the floor for this many commands, which lets it build on its own keys. */
const RUN_COMMANDS = 200;

/** About `length` commands of all families, for tests that check something other than replies. */
export async function generateCommands(seed: number, length: number): Promise<string[][]> {
  const families = [...(await loadFamilies()).values()];
  const g = new Dice(seed);
  g.pool = [...STRAY_KEYS, ...families.flatMap(({ keyType }) => keysOf(keyType))];
  const commands: string[][] = [];
  for (let turn = 0; commands.length < length; turn++) {
    const family = families[turn % families.length];
    const generators = generatorsOf(family);
    const sequences = Object.values(family.sequences ?? {});
    g.keyType = family.keyType;
    commands.push(['DEL', g.key()]);
    for (let i = 0; i < RUN_COMMANDS && generators.length > 0; i++) {
      const [name, generator] = g.pick(...generators);
      const command = mutate(g, name, generator.args(g));
      if (generator.avoid?.(command) !== true) commands.push(command);
      if (sequences.length > 0 && g.chance(0.06))
        commands.push(
          ...g
            .pick(...sequences)(g)
            .map(plain),
        );
    }
  }
  return commands;
}
