import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import tseslint from 'typescript-eslint';

export default defineConfig(
  { ignores: ['**/dist', '**/node_modules', '**/.next', 'coverage', 'temp'] },
  js.configs.recommended,
  tseslint.configs.strictTypeChecked,
  {
    languageOptions: {
      parserOptions: {
        projectService: { allowDefaultProject: ['eslint.config.js'] },
        tsconfigRootDir: import.meta.dirname,
      },
    },
    rules: {
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      // It takes every downcast, such as from Drizzle's Table to a dialect's, for a forged instance.
      '@typescript-eslint/no-unsafe-class-instance-assignment': 'off',
      // `run` rethrows exactly what it was given, whatever that is.
      '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
    },
  },
  {
    // Their dependencies are not the ones that are installed here.
    files: [
      'examples/nextjs/**/*.{js,jsx}',
      'test/package/*.js',
      'test/types/fixtures/drizzle-1/*.ts',
    ],
    extends: [tseslint.configs.disableTypeChecked],
    languageOptions: {
      globals: { console: false, crypto: false, process: false, Response: false },
    },
    rules: { 'no-redeclare': 'off' },
  },
  {
    files: ['test/package/jest-suite.js'],
    languageOptions: { globals: { expect: false, jest: false, require: false, test: false } },
    rules: { '@typescript-eslint/no-require-imports': 'off' },
  },
  {
    files: ['test/**'],
    rules: {
      '@typescript-eslint/no-non-null-assertion': 'off',
      '@typescript-eslint/require-await': 'off',
    },
  },
  {
    // Each of their tests has tables of its own, so the rows are untyped.
    files: [
      'test/contract/mapping-{constraints,identity,model,queries,round-trips,rows,schemas,sharing,sharing-model,triggers}.test.ts',
      'test/contract/shared-contexts.test.ts',
      'test/support/orders-together.ts',
    ],
    rules: {
      '@typescript-eslint/no-unsafe-argument': 'off',
      '@typescript-eslint/no-unsafe-assignment': 'off',
      '@typescript-eslint/no-unsafe-call': 'off',
      '@typescript-eslint/no-unsafe-member-access': 'off',
      '@typescript-eslint/no-unsafe-return': 'off',
    },
  },
);
