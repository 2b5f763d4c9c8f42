// Reads a git repository, and asks git for its merges. Nothing is written to the repository.
import { spawn, spawnSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

const NO_FILE = ['000000', '160000']

/** A name in git is any bytes. As in a URL, those that are not plain ASCII are spelled `%XX`. */
function spell(path) {
  const escape = (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`
  return path.replace(/[^ -~]|[%\\]/g, escape)
}

/** Nothing for a submodule, or for the absent side of a change. */
function fileOf(path, mode, id) {
  return NO_FILE.includes(mode) ? undefined : { path: spell(path), mode, id }
}

export class Repository {
  #folder
  #env = process.env
  #scratch
  #hash
  #reader
  #chunks

  constructor(folder) {
    this.#folder = folder
    const objects = this.#git(['rev-parse', '--path-format=absolute', '--git-path', 'objects'], {
      encoding: 'utf8',
    }).slice(0, -1)
    this.#hash = this.#git(['rev-parse', '--show-object-format']).trim()
    // The trees of git's merges go here.
    this.#scratch = mkdtempSync(join(tmpdir(), 'wnfs-replay-'))
    this.#env = {
      ...process.env,
      GIT_OBJECT_DIRECTORY: this.#scratch,
      GIT_ALTERNATE_OBJECT_DIRECTORIES: JSON.stringify(objects),
    }
    this.#reader = spawn('git', ['-C', folder, 'cat-file', '--batch'], { env: this.#env })
    this.#chunks = this.#reader.stdout[Symbol.asyncIterator]()
  }

  close() {
    this.#reader.stdin.end()
    rmSync(this.#scratch, { recursive: true, force: true })
  }

  get emptyTree() {
    return this.idOf(new Uint8Array(), 'tree')
  }

  idOf(bytes, type = 'blob') {
    return createHash(this.#hash).update(`${type} ${bytes.length}\0`).update(bytes).digest('hex')
  }

  /** The commits with two parents, oldest first, so that one's base is near the next one's. */
  merges(revisions) {
    const flags = ['--min-parents=2', '--max-parents=2', '--parents', '--reverse']
    const lines = this.#git(['rev-list', ...flags, ...revisions, '--']).split('\n')
    return lines.slice(0, -1).map((line) => {
      const [commit, ...parents] = line.split(' ')
      return { commit, parents }
    })
  }

  /** Git's merge of two commits. Unless it is clean, the tree holds conflict markers. */
  merge(commits) {
    const args = ['merge-tree', '--write-tree', '--allow-unrelated-histories', ...commits]
    const { status, stdout } = this.#run(args, { statuses: [0, 1] })
    return { tree: stdout.split('\n', 1)[0], isClean: status === 0 }
  }

  /** What git merges two commits against: their best common ancestor, or the merge of several. */
  baseOf(commits) {
    const bases = this.#git(['merge-base', '--all', ...commits], { statuses: [0, 1] }).match(/\w+/g)
    return bases?.reverse().reduce((one, other) => this.#mergeCommit([one, other])) ?? this.emptyTree
  }

  /** Each has a file `before`, `after` or both. With `renames`, their paths may differ. */
  changes(from, to, { renames }) {
    // As in git's merges, an empty file is never taken for a renamed one.
    const flags = renames ? ['--find-renames', '--no-rename-empty', '-l0'] : ['--no-renames']
    const fields = this.#git(['diff-tree', '-r', '-z', ...flags, from, to]).split('\0')
    const changes = []
    for (let at = 0; fields[at]; at++) {
      const [oldMode, mode, oldId, id, status] = fields[at].slice(1).split(' ')
      const oldPath = fields[++at]
      const path = status.startsWith('R') ? fields[++at] : oldPath
      changes.push({ before: fileOf(oldPath, oldMode, oldId), after: fileOf(path, mode, id) })
    }
    return changes
  }

  files(tree) {
    const entries = this.#git(['ls-tree', '-r', '-z', '--full-tree', tree]).matchAll(
      /(\d+) \w+ (\w+)\t([^\0]+)/g,
    )
    return Array.from(entries).flatMap(([, mode, id, path]) => fileOf(path, mode, id) ?? [])
  }

  /** One call at a time. */
  async read(id) {
    this.#reader.stdin.write(`${id}\n`)
    let first = await this.#nextChunk()
    while (!first.includes('\n')) first = Buffer.concat([first, await this.#nextChunk()])
    const start = first.indexOf('\n') + 1
    const [, type, size] = first.toString('latin1', 0, start).split(/\s/)
    if (type !== 'blob') throw new Error(`The repository lacks the blob ${id}`)
    const [chunks, end] = [[first], start + Number(size)]
    for (let length = first.length; length <= end; length += chunks.at(-1).length)
      chunks.push(await this.#nextChunk())
    return Buffer.concat(chunks).subarray(start, end)
  }

  async #nextChunk() {
    const { done, value } = await this.#chunks.next()
    if (done) throw new Error('git cat-file ended early')
    return value
  }

  #mergeCommit(parents) {
    const author = ['-c', 'user.name=replay', '-c', 'user.email=replay@example.com']
    const flags = ['--no-gpg-sign', '-m', 'base', ...parents.flatMap((parent) => ['-p', parent])]
    return this.#git([...author, 'commit-tree', ...flags, this.merge(parents).tree]).trim()
  }

  #git(args, options) {
    return this.#run(args, options).stdout
  }

  #run(args, { statuses = [0], encoding = 'latin1' } = {}) {
    const options = { env: this.#env, encoding, maxBuffer: Infinity }
    const result = spawnSync('git', ['-C', this.#folder, ...args], options)
    if (statuses.includes(result.status)) return result
    throw new Error(`git ${args.join(' ')} failed: ${result.error?.message ?? result.stderr.trim()}`)
  }
}
