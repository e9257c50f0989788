import { format } from 'prettier';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { customResourceDefinition, openApiSchema } from '../../operator/resource/definition.ts';
import { referencePage } from '../../operator/resource/reference.ts';

// `npm run generate` rewrites these files.

test("the chart's CRD is the one that the schema gives", async () => {
  // Helm 3 reads YAML 1.1, where more words are booleans.
  const yaml = stringify(customResourceDefinition(), { version: '1.1', aliasDuplicateObjects: false, lineWidth: 120 });
  const template = [
    '{{- /* Generated from operator/resource by `npm run generate`. As a template, `helm upgrade` updates it. */ -}}',
    '{{- if .Values.crd.install }}',
    `${yaml}{{- end }}\n`,
  ];
  await expect(template.join('\n')).toMatchFileSnapshot('../../charts/firkin-operator/templates/crd.yaml');
});

test("the resource's reference is the one that the schema gives", async () => {
  const page = await format(referencePage(openApiSchema()), { parser: 'markdown', printWidth: 120 });
  await expect(page).toMatchFileSnapshot('../../docs/kubernetes-resource.md');
});

test('every field has a description for kubectl explain', () => {
  const undescribed = (path, schema) => [
    ...(schema.description ? [] : [path]),
    ...Object.entries((schema.items ?? schema).properties ?? {}).flatMap(([name, child]) =>
      undescribed(`${path}.${name}`, child),
    ),
  ];
  const { spec, status } = openApiSchema().properties;
  expect([...undescribed('spec', spec), ...undescribed('status', status)]).toEqual([]);
});
