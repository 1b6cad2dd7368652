import js from '@eslint/js'
import { defineConfig } from 'eslint/config'
import { createTypeScriptImportResolver } from 'eslint-import-resolver-typescript'
import { importX } from 'eslint-plugin-import-x'
import globals from 'globals'
import { readdirSync } from 'node:fs'
import tseslint from 'typescript-eslint'

const plugins = readdirSync(new URL('plugins', import.meta.url))

/** The folders of lib/, from the top down. */
const LAYERS = [
  ['controllers', 'description'],
  ['injection'],
  ['contracts'],
  ['results', 'paths', 'config'],
  ['codecs'],
  ['schemas'],
  ['http'],
  ['compat'],
  ['core'],
]

/** `import type` counts too, since TypeBox's types would tie the code to it as firmly. */
const TYPEBOX = {
  regex: '^@sinclair/typebox|/dialects/(?!index\\.js$)',
  message: 'Only lib/schemas/dialects knows TypeBox. Import its index, and work on a Shape.',
}

const forbidImports = (...patterns) => ({ 'no-restricted-imports': ['error', { patterns }] })

export default defineConfig(
  { ignores: ['**/dist', '**/build', '.tap', '**/fixtures'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['examples/**/public/**/*.js'], languageOptions: { globals: globals.browser } },
  {
    files: ['**/*.ts'],
    ignores: ['test/**', 'bench/**', 'cli/template/**'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': [
        'error',
        // Fastify's instance and reply are thenables that most calls return for chaining.
        { allowForKnownSafePromises: ['FastifyInstance', 'FastifyReply', 'SafePromiseLike'] },
      ],
      // Fastify tells async plugins and hooks from callback ones by their being async.
      '@typescript-eslint/require-await': 'off',
    },
  },
  {
    files: ['test/**/*.ts', 'bench/**/*.ts', 'cli/template/**/*.ts'],
    extends: [tseslint.configs.recommended],
  },
  {
    files: ['**/*.ts'],
    rules: {
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  {
    files: ['*.ts', 'lib/**/*.ts', 'plugins/**/*.ts', 'cli/*.ts'],
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts'] },
      'import-x/resolver-next': [createTypeScriptImportResolver()],
    },
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector: "ImportDeclaration[source.value='node:http'][importKind='value']",
          message: 'This import loads undici at every start. Use lib/core/node-modules.ts.',
        },
      ],
      'import-x/no-cycle': ['error', { ignoreExternal: true }],
      'import-x/no-extraneous-dependencies': ['error', { devDependencies: false }],
    },
  },
  {
    files: ['**/*.cts'],
    extends: [tseslint.configs.recommended],
    rules: { '@typescript-eslint/no-require-imports': 'off' },
  },
  LAYERS.flatMap((layer, depth) =>
    layer.flatMap((folder) => {
      const forbidden = LAYERS.slice(0, depth + 1)
        .flat()
        .filter((other) => other !== folder)
      const upwards = {
        regex: `^(\\.\\./)+((${['plugins', ...forbidden].join('|')})/|(index|iris|isolate)\\.js$)`,
        message: 'A folder of lib/ imports only the folders below it. See docs/architecture.md.',
      }
      return [
        { files: [`lib/${folder}/**`], rules: forbidImports(upwards, TYPEBOX) },
        { files: [`lib/${folder}/dialects/**`], rules: forbidImports(upwards) },
      ]
    }),
  ),
  {
    files: ['plugins/**'],
    rules: forbidImports(TYPEBOX, {
      regex: `^(\\.\\./)+((${plugins.join('|')})/(?!index\\.js$)|\\.\\./index\\.js$)`,
      message: 'A plugin reaches another only through its index, and never imports the root.',
    }),
  },
)
