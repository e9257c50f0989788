import { isMap, isScalar, LineCounter, parseDocument } from 'yaml';
import { nameOf, SETTING_KEYS, SETTINGS, variableOf, type SettingKey, type Settings } from './settings.ts';
import { readTextFile } from './text-file.ts';
import { UsageError } from './usage-error.ts';
import type { ValueType } from './value-types.ts';

/** The text of each flag that was given. */
export type Flags = Readonly<Partial<Record<SettingKey, string>>>;

export interface ResolvedSettings {
  readonly settings: Settings;
  /** The settings that did not come from their default. */
  readonly given: ReadonlySet<SettingKey>;
}

type Assignment = readonly [SettingKey, unknown];

/** Takes each setting from its flag, else its variable, else the file. A value that is overridden is checked too. */
export function resolveSettings(flags: Flags, environment: NodeJS.ProcessEnv): ResolvedSettings {
  const direct = [...fromEnvironment(environment), ...fromFlags(flags)];
  const config = new Map(direct).get('config');
  const given = new Map([...(typeof config === 'string' ? fromFile(config) : []), ...direct]);
  const values = SETTING_KEYS.map((key) => [key, given.get(key) ?? SETTINGS[key].default]);
  return { settings: Object.fromEntries(values) as Settings, given: new Set(given.keys()) };
}

/** `what` names the value and where it came from. */
export function parseValue<T>(type: ValueType<T>, text: string, what: string, hint = ''): T {
  const value = type.parse(text.trim());
  if (value === undefined) throw new UsageError(`${what} is ${JSON.stringify(text)}; expected ${type.allowed}${hint}`);
  return value;
}

function assign(key: SettingKey, text: string, source: string, hint = ''): Assignment {
  return [key, parseValue<unknown>(SETTINGS[key].type, text, `${nameOf(key)} (${source})`, hint)];
}

function fromFlags(flags: Flags): Assignment[] {
  return SETTING_KEYS.flatMap((key) => {
    const text = flags[key];
    return text === undefined ? [] : [assign(key, text, `the flag --${nameOf(key)}`)];
  });
}

function fromEnvironment(environment: NodeJS.ProcessEnv): Assignment[] {
  const hint = Object.keys(environment).some((name) => /^FIRKIN_(\w+_)?SERVICE_HOST$/.test(name))
    ? '. Kubernetes sets such variables for a Service named firkin; give the pod enableServiceLinks: false'
    : '';
  return Object.entries(environment).flatMap(([name, text = '']) => {
    if (!name.startsWith('FIRKIN_') || text === '') return [];
    const key = SETTING_KEYS.find((candidate) => variableOf(candidate) === name);
    if (key === undefined) {
      const known = SETTING_KEYS.map(variableOf).join(', ');
      throw new UsageError(`the variable ${name} is not a setting; expected one of ${known}${hint}`);
    }
    return [assign(key, text, `the variable ${name}`, hint)];
  });
}

function fromFile(path: string): Assignment[] {
  const lineCounter = new LineCounter();
  const at = (offset: number): string => `${path}, line ${lineCounter.linePos(offset).line}`;
  // The failsafe schema leaves every scalar as text, so a value reads the same here as in a flag.
  const { contents, errors } = parseDocument(readTextFile(path, 'config file'), {
    schema: 'failsafe',
    lineCounter,
    prettyErrors: false,
  });
  if (errors.length > 0) throw new UsageError(`invalid YAML (${at(errors[0].pos[0])}): ${errors[0].message}`);
  if (contents === null || (isScalar(contents) && contents.value === '')) return [];
  if (!isMap(contents)) throw new UsageError(`the config file ${path} must hold lines such as "port: 6379"`);

  const keys = SETTING_KEYS.filter((key) => key !== 'config');
  return contents.items.map(({ key: name, value }) => {
    const source = at(name.range[0]);
    const key = keys.find((candidate) => isScalar(name) && name.value === nameOf(candidate));
    if (key === undefined) {
      const known = keys.map(nameOf).join(', ');
      throw new UsageError(`${name.toString()} (${source}) is not a setting; expected one of ${known}`);
    }
    if (!isScalar(value)) {
      throw new UsageError(`${nameOf(key)} (${source}) is not a plain value; expected ${SETTINGS[key].type.allowed}`);
    }
    return assign(key, String(value.value), source);
  });
}
