import { callOnce } from './raw-client.ts';

/** The numeric fields of INFO, from a connection of its own. */
export async function infoNumbers(port: number): Promise<Record<string, number>> {
  const fields = String(await callOnce(port, 'INFO')).matchAll(/^(\w+):(\d+)\r$/gm);
  return Object.fromEntries(Array.from(fields, ([, name, value]) => [name, Number(value)]));
}
