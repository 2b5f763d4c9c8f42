import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'

const source = (path: string) => fileURLToPath(new URL(`src/${path}`, import.meta.url))

// Suites that need more than Node: data written by rs-wnfs, servers, a browser, the npm registry.
const extraSuites = ['interop', 'servers', 'browser', 'package']

const suite = (name: string, include: string, exclude: string[] = []) => ({
  extends: true as const,
  test: { name, include: [include], exclude, globalSetup: name === 'servers' ? 'test/servers/setup.ts' : [] },
})

export default defineConfig({
  resolve: {
    alias: [
      { find: '#platform', replacement: source(`crypto/${process.env.WNFS_TEST_PLATFORM ?? 'node'}.ts`) },
      { find: '#network', replacement: source('sync/network-node.ts') },
      { find: /^wnfs-sdk$/, replacement: source('index.ts') },
      { find: /^wnfs-sdk\/(\w+)$/, replacement: source('$1/index.ts') },
    ],
  },
  test: {
    testTimeout: 120_000,
    hookTimeout: 120_000,
    projects: [
      suite(
        'unit',
        'test/**/*.test.ts',
        extraSuites.map((name) => `test/${name}/**`),
      ),
      ...extraSuites.map((name) => suite(name, `test/${name}/**/*.test.ts`)),
    ],
  },
})
