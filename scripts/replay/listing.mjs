// Lists a file system as git lists a tree, and finds where two such lists differ.
import { MODES, TOP } from './changes.mjs'

export class Lister {
  #repository
  /** By path and CID, so that only what is new is read. */
  #known = new Map()

  constructor(repository) {
    this.#repository = repository
  }

  async files(fs, path = TOP) {
    const stat = await fs.stat(path)
    const key = `${stat.cid} ${path}`
    if (!this.#known.has(key)) this.#known.set(key, await this.#read(fs, path, stat))
    return this.#known.get(key)
  }

  async #read(fs, path, { type, target, metadata }) {
    if (type === 'directory') {
      const lists = []
      for (const { name } of await fs.ls(path)) lists.push(await this.files(fs, `${path}/${name}`))
      return lists.flat()
    }
    const bytes = type === 'symlink' ? Buffer.from(target) : await fs.read(path)
    const mode = MODES[type === 'file' && metadata.executable ? 'executable' : type]
    return [{ path: path.slice(TOP.length + 1), mode, id: this.#repository.idOf(bytes) }]
  }
}

export function differences(ourFiles, gitFiles) {
  const [ours, gits] = [ourFiles, gitFiles].map((files) => new Map(files.map((file) => [file.path, file])))
  return [...new Set([...ours.keys(), ...gits.keys()])].flatMap((path) => {
    const what = differenceOf(ours.get(path), gits.get(path))
    return what ? [{ path, what }] : []
  })
}

function differenceOf(ours, gits) {
  if (!ours) return 'missing'
  if (!gits) return 'extra'
  if (ours.id !== gits.id) return 'other bytes'
  return ours.mode === gits.mode ? undefined : 'other mode'
}
