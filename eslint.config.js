import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import tseslint from 'typescript-eslint';

/** The folders of server/. Each may import only from those after it. */
const layers = [
  'cli',
  'connection',
  'acl',
  'commands',
  'rdb',
  'scripting',
  'keyspace',
  'backup',
  'cluster',
  'shard',
  'raft',
  'wal',
  'bitcask',
  'admin',
  'resp',
  'host',
];

const forbidImports = (files, regex, message) => ({
  files,
  rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
});

export default defineConfig(
  { ignores: ['dist', 'firkin-data'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  // Node's globals are not declared for plain JavaScript.
  { files: ['**/*.{js,cjs}'], rules: { 'no-undef': 'off' } },
  {
    files: ['server/**/*.ts', 'operator/**/*.ts', 'monitoring/**/*.ts'],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      eqeqeq: 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      // The compiler refuses any use of a void value. This would also forbid `for (; lua.next(); lua.pop())`.
      '@typescript-eslint/no-confusing-void-expression': 'off',
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/switch-exhaustiveness-check': ['error', { considerDefaultExhaustiveForUnions: true }],
      // Indexing is typed as always present, so this rule would call every bounds check needless.
      '@typescript-eslint/no-unnecessary-condition': 'off',
    },
  },
  {
    // The Kubernetes client declares its models as classes, but takes and returns plain objects.
    files: ['operator/**/*.ts'],
    rules: { '@typescript-eslint/no-unsafe-class-instance-assignment': 'off' },
  },
  layers.map((layer, depth) =>
    forbidImports(
      [`server/${layer}/**/*.ts`],
      `^(\\.\\./)+(${['operator', ...layers.slice(0, depth)].join('|')})/|^@kubernetes/`,
      'Imports point down the list of layers in eslint.config.js, never up.',
    ),
  ),
  forbidImports(['operator/**/*.ts'], '/server/(?!admin/)', 'The operator knows the server only by server/admin/.'),
);
