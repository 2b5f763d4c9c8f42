// Bundles the command. Loading hundreds of small modules would take longer than most commands run.
import { chmod, readdir, readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'

const project = fileURLToPath(new URL('..', import.meta.url))

// Native, optional, or needed by few commands: these stay in node_modules.
const external = ['lmdb', 'ws', 'pg', 'aws4fetch', 'diff', 'ignore']

/** Commander loads `child_process` for commands that are separate programs. We have none. */
const withoutChildProcesses = {
  name: 'without-child-processes',
  setup(bundler) {
    bundler.onResolve({ filter: /^node:child_process$/ }, ({ path, importer }) =>
      /[\\/]commander[\\/]/.test(importer) ? { path, namespace: 'empty' } : undefined,
    )
    bundler.onLoad({ filter: /./, namespace: 'empty' }, () => ({ contents: '' }))
  },
}

/** Writes `wnfs.js` and its chunks to a folder from which the external packages can be found. */
export async function bundleCommand(outdir) {
  const { version } = await manifestOf(project)
  const { metafile } = await build({
    absWorkingDir: project,
    entryPoints: { wnfs: 'src/cli/main.ts' },
    outdir,
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    conditions: ['wnfs-source'],
    external,
    define: { PACKAGE_VERSION: JSON.stringify(version) },
    // Inlined CommonJS code calls `require` for Node's own modules.
    banner: {
      js: "import { createRequire as requireFrom } from 'node:module'; const require = requireFrom(import.meta.url);",
    },
    plugins: [withoutChildProcesses],
    metafile: true,
    logLevel: 'warning',
  })
  await writeFile(join(outdir, 'package.json'), '{ "type": "module" }\n')
  await chmod(join(outdir, 'wnfs.js'), 0o755)
  await writeFile(join(outdir, 'THIRD-PARTY-NOTICES.txt'), await noticesFor(Object.keys(metafile.inputs)))
}

async function noticesFor(inputs) {
  const folders = new Set(inputs.flatMap((input) => input.match(/.*node_modules\/(?:@[^/]+\/)?[^/]+/) ?? []))
  const notices = await Promise.all([...folders].map((folder) => noticeFor(join(project, folder))))
  return ['The files in this folder include code from these packages.\n', ...notices].join('\n')
}

async function noticeFor(folder) {
  const { name, version, license } = await manifestOf(folder)
  const files = (await readdir(folder)).filter((file) => /^(licen[cs]e|notice|copying)/i.test(file)).sort()
  const texts = await Promise.all(files.map((file) => readFile(join(folder, file), 'utf8')))
  return [`==== ${name} ${version} (${license}) ====\n`, ...texts].join('\n')
}

async function manifestOf(folder) {
  return JSON.parse(await readFile(join(folder, 'package.json'), 'utf8'))
}
