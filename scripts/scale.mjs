// Runs the built command on a 2 GiB file and on a real folder: `npm run scale -- [file | folder] [FOLDER]`.
// Fails if a result is wrong, or if a command on the large file needs more than 300 MB of heap and buffers.
import assert from 'node:assert/strict'
import { execFileSync, spawn } from 'node:child_process'
import { createCipheriv, createHash } from 'node:crypto'
import { once } from 'node:events'
import fs from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { text } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import { fileURLToPath } from 'node:url'

const FILE_MEBIBYTES = 2048
const MEMORY_LIMIT = 300e6
const FEWEST_FILES = 10_000

const inProject = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url))
const [only, source = inProject('node_modules')] = process.argv.slice(2)
assert([undefined, 'file', 'folder'].includes(only), 'The first argument is "file" or "folder"')

/** Loaded into each command. It samples on a timer and at exit, and reports the peak on descriptor 3. */
const PROBE = `
  import { writeSync } from 'node:fs'
  import { getHeapStatistics } from 'node:v8'
  import { isMainThread } from 'node:worker_threads'
  let peak = 0
  function sample() {
    const { used_heap_size, external_memory } = getHeapStatistics()
    peak = Math.max(peak, used_heap_size + external_memory)
  }
  if (isMainThread) {
    setInterval(sample, 5).unref()
    process.on('exit', () => { sample(); writeSync(3, String(peak)) })
  }`

for (const [name, check] of Object.entries({ file: largeFile, folder: realFolder })) {
  if (only && only !== name) continue
  for (const top of ['/public', '/private']) {
    const work = fs.mkdtempSync(join(tmpdir(), 'wnfs-scale-'))
    await check(work, top).finally(() => fs.rmSync(work, { recursive: true }))
  }
}

async function largeFile(work, top) {
  console.log(`\nA file of ${FILE_MEBIBYTES} MiB in ${top}`)
  const wnfs = commandIn(work, MEMORY_LIMIT)
  const written = createHash('sha256')
  await wnfs('init --store a')
  await wnfs(`write ${top}/large --store a`, { input: noise(written) })
  const expected = written.digest('hex')
  assert.equal(await wnfs(`cat ${top}/large --store a`, { read: digestOf }), expected)

  await wnfs('pack -o a.car --store a')
  await wnfs('unpack a.car --store b --key-file a/key')
  for (const store of ['a', 'b']) {
    await wnfs(`mkdir ${top}/from-${store} --store ${store}`)
    await wnfs(`pack -o ${store}.car --store ${store}`)
  }
  await wnfs('merge a.car b.car -o merged.car')
  await wnfs(`export ${top} out --root merged.car --key-file a/key`)
  assert.deepEqual(fs.readdirSync(join(work, 'out')).sort(), ['from-a', 'from-b', 'large'])
  assert.equal(await digestOf(fs.createReadStream(join(work, 'out/large'))), expected)

  fs.renameSync(join(work, 'out/large'), join(work, 'out/from-a/large'))
  await wnfs('init --store c')
  await wnfs(`import out ${top} --store c`)
  assert.equal(await wnfs(`cat ${top}/from-a/large --store c`, { read: digestOf }), expected)
}

async function realFolder(work, top) {
  const [left, right, expected] = ['left', 'right', 'expected'].map((name) => join(work, name))
  const files = gatherFiles(left)
  console.log(`\nA folder of ${files.length.toLocaleString('en')} files in ${top}`)
  for (const copy of [right, expected]) execFileSync('cp', ['-RPp', left, copy])

  const wnfs = commandIn(work, Infinity)
  await wnfs('init --deletes apply --store a')
  await wnfs(`import left ${top}/tree --store a`)
  await wnfs('pack -o base.car --store a')
  await wnfs('unpack base.car --store b --key-file a/key')
  for (const [side, folder, store] of [
    [0, 'left', 'a'],
    [1, 'right', 'b'],
  ]) {
    for (const copy of [join(work, folder), expected]) change(copy, files, side)
    await wnfs(`import ${folder} ${top}/tree --store ${store}`)
    await wnfs(`pack -o ${store}.car --store ${store}`)
  }

  const merged = JSON.parse(await wnfs('merge a.car b.car -o merged.car --key-file a/key --json'))
  assert.deepEqual([merged.conflicts, merged.resurrected], [[], []])
  assert.equal(JSON.parse(await wnfs('merge b.car a.car --key-file a/key --json')).root, merged.root)
  await wnfs('verify merged.car')
  await wnfs(`export ${top}/tree out --root merged.car --key-file a/key`)
  execFileSync('diff', ['-r', '--no-dereference', expected, join(work, 'out')], { stdio: 'inherit' })
  console.log('  diff -r finds no difference')
}

/** Copies the source as often as it takes to have enough files, and lists them. */
function gatherFiles(folder) {
  fs.mkdirSync(folder)
  const files = []
  for (let copy = 1; files.length < FEWEST_FILES; copy++) {
    execFileSync('cp', ['-RPp', `${resolve(source)}/`, join(folder, `copy-${copy}`)])
    fs.rmSync(join(folder, `copy-${copy}/.cache`), { recursive: true, force: true })
    const found = execFileSync('find', [`copy-${copy}`, '-type', 'f', '-print0'], {
      cwd: folder,
      maxBuffer: 2 ** 30,
    })
    assert(found.length > 0, `${source} holds no files`)
    files.push(...found.toString().split('\0').slice(0, -1).sort())
  }
  return files
}

/** Each side edits, deletes, renames and adds files of its own, in the same directories as the other. */
function change(folder, files, side) {
  const changes = [
    (file) => fs.appendFileSync(file, `\nedited by ${side}\n`),
    (file) => fs.rmSync(file),
    (file) => fs.renameSync(file, `${file}.renamed`),
    (file) => fs.writeFileSync(`${file}.new`, `added by ${side}\n`),
  ]
  for (let index = side, turn = 0; index < files.length; index += 50, turn++) {
    changes[turn % changes.length](join(folder, files[index]))
  }
}

/** Bytes in which no block repeats, so that nothing is stored only once. */
function* noise(hash) {
  const cipher = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16))
  const zeros = Buffer.alloc(2 ** 20)
  for (let count = 0; count < FILE_MEBIBYTES; count++) {
    const chunk = cipher.update(zeros)
    hash.update(chunk)
    yield chunk
  }
}

async function digestOf(stream) {
  const hash = createHash('sha256')
  for await (const chunk of stream) hash.update(chunk)
  return hash.digest('hex')
}

function commandIn(cwd, memoryLimit) {
  const node = [
    '--import',
    `data:text/javascript,${encodeURIComponent(PROBE)}`,
    inProject('dist/bin/wnfs.js'),
  ]
  return async (line, { input = [], read = text } = {}) => {
    const began = performance.now()
    const child = spawn(process.execPath, [...node, ...line.split(' ')], {
      cwd,
      env: {},
      stdio: Array(4).fill('pipe'),
    })
    const [[status], result, errors, peak] = await Promise.all([
      once(child, 'close'),
      read(child.stdout),
      text(child.stderr),
      text(child.stdio[3]).then(parseInt),
      // If the command stops reading, its own error says why.
      pipeline(input, child.stdin).catch(() => {}),
    ])
    assert.equal(status, 0, `wnfs ${line} failed:\n${errors}`)

    const seconds = ((performance.now() - began) / 1000).toFixed(1)
    const isWithin = peak <= memoryLimit
    const figures = `${seconds.padStart(7)} s ${(peak / 1e6).toFixed(0).padStart(5)} MB`
    console.log(`${figures}  wnfs ${line}${isWithin ? '' : `  ABOVE ${memoryLimit / 1e6} MB`}`)
    if (!isWithin) process.exitCode = 1
    return result
  }
}
