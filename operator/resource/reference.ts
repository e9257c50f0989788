import type { OpenApiSchema } from './definition.ts';
import { GROUP, KIND, VERSION } from './names.ts';

interface Field {
  readonly path: string;
  readonly schema: OpenApiSchema;
}

function fieldsBelow(path: string, schema: OpenApiSchema): Field[] {
  if (schema.items) return fieldsBelow(`${path}[]`, schema.items);
  return Object.entries(schema.properties ?? {}).flatMap(([name, child]) => {
    const childPath = path === '' ? name : `${path}.${name}`;
    return [{ path: childPath, schema: child }, ...fieldsBelow(childPath, child)];
  });
}

function typeOf(schema: OpenApiSchema): string {
  if (schema.enum) return schema.enum.map((value) => `\`${value}\``).join(', ');
  if (schema.items) return `list of ${typeOf(schema.items)}s`;
  if (schema.additionalProperties) return 'map';
  const range = schema.maximum === undefined ? '' : `, ${schema.minimum ?? 0} to ${schema.maximum}`;
  return `${schema.type ?? ''}${range}`;
}

function defaultOf(schema: OpenApiSchema): string {
  const text = JSON.stringify(schema.default ?? {});
  return text === '{}' || text === '[]' ? '' : `\`${text}\``;
}

function table(head: readonly string[], rows: readonly (readonly string[])[]): string {
  return [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

/** The resource's page in docs/, as Markdown. */
export function referencePage(resource: OpenApiSchema): string {
  const { spec = {}, status = {} } = resource.properties ?? {};
  const refusals = [{ path: '', schema: resource }, ...fieldsBelow('', resource)].flatMap(({ path, schema }) =>
    (schema['x-kubernetes-validations'] ?? []).map(({ message, fieldPath = '' }) => {
      const field = `${path}${fieldPath}`.replace(/^\./, '') || 'metadata.name';
      return [`\`${field}\``, message.replaceAll('*', '\\*')];
    }),
  );
  return [
    `# The ${KIND} resource`,
    '<!-- Generated from operator/resource by `npm run generate`. -->',
    `\`apiVersion: ${GROUP}/${VERSION}\`, \`kind: ${KIND}\`, or \`firkin\` for short. Every field is optional. ` +
      '`kubectl explain firkin.spec` gives the same text. NAME stands for the name of the resource.',
    '## spec',
    table(
      ['Field', 'Type', 'Default', 'Meaning'],
      fieldsBelow('', spec).map(({ path, schema }) => [
        `\`${path}\``,
        typeOf(schema),
        defaultOf(schema),
        schema.description ?? '',
      ]),
    ),
    '## What `kubectl apply` refuses',
    table(['Field', 'Message'], refusals),
    '## status',
    table(
      ['Field', 'Type', 'Meaning'],
      fieldsBelow('', status).map(({ path, schema }) => [`\`${path}\``, typeOf(schema), schema.description ?? '']),
    ),
  ].join('\n\n');
}
