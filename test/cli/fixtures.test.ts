// What earlier releases wrote has to open whole. Do not remake fixtures/v1 to make these pass.
import { cpSync, readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { describe, expect, onTestFinished, test } from 'vitest'
import { startRelay } from 'wnfs-sdk/relay'
import { Machine } from './machine.ts'

const fixtures = fileURLToPath(new URL('../../fixtures', import.meta.url))
const manifest = JSON.parse(readFileSync(`${fixtures}/v1/manifest.json`, 'utf8'))

/** Opening a store writes to it, so each test has its own copy. */
function withFixtures(): Machine {
  const machine = new Machine()
  cpSync(`${fixtures}/v1`, machine.folder, { recursive: true })
  return machine
}

test("the README's pair merges with one conflict and one path that comes back", async () => {
  const machine = new Machine()
  const [laptop, phone] = [`${fixtures}/laptop.car`, `${fixtures}/phone.car`]
  const merged = await machine.json(['merge', laptop, phone])
  expect(merged).toMatchObject({
    conflicts: [{ path: '/public/shopping.txt', kind: 'content' }],
    resurrected: ['/public/notes/draft.md'],
  })
  expect((await machine.json(['merge', phone, laptop])).root).toBe(merged.root)
})

describe('format version 1', () => {
  test.each(['--store owner', '--root owner.car --key-file owner/key'])(
    'reads whole with %s',
    async (source) => {
      const machine = withFixtures()
      const { directories, executable, symlink, large, conflict, overridden } = manifest.inEachSection
      for (const top of ['/public', '/private']) {
        const files: Record<string, string> = {
          ...manifest.files[top],
          [large.path]: large.text.repeat(large.times),
        }
        const names = [...Object.keys(files), ...directories, symlink.path, conflict.path]
        expect(await machine.json(`find ${top}/** ${source}`)).toEqual(
          names.map((name) => `${top}/${name}`).sort(),
        )
        for (const name in files) expect(await machine.ok(`cat ${top}/${name} ${source}`)).toBe(files[name])
        expect((await machine.json(`stat ${top}/${executable} ${source}`)).metadata.executable).toBe(true)
        expect((await machine.json(`stat ${top}/${symlink.path} ${source}`)).target).toBe(symlink.target)

        const [{ path, versions }, ...others] = await machine.json(`conflicts ${top} ${source}`)
        const texts: string[] = []
        for (const { cid } of versions) texts.push(await machine.ok(`cat ${path} --at ${cid} ${source}`))
        expect([path, texts.sort(), others]).toEqual([`${top}/${conflict.path}`, conflict.versions, []])

        const history: { forced: boolean; parents: string[] }[] = await machine.json(
          `log ${top} --all ${source}`,
        )
        const forced = history.filter((version) => version.forced)
        expect(forced).toHaveLength(1)
        const before: string[] = []
        for (const parent of forced[0].parents) {
          before.push((await machine.run(`cat ${top}/${overridden.path} --at ${parent} ${source}`)).stdout)
        }
        expect(before.sort()).toEqual(['', overridden.text])
      }
    },
  )

  test('the store verifies, packs to the same bytes, knows its remote, and takes writes', async () => {
    const machine = withFixtures()
    machine.env.WNFS_STORE = 'owner'
    expect(await machine.json('verify')).toMatchObject({ ok: true, root: manifest.root })
    expect((await machine.run('pack -o -')).bytes.equals(machine.read('owner.car'))).toBe(true)
    expect(await machine.json('status')).toMatchObject({
      settings: { deletes: 'apply', pretty: true },
      remotes: [{ unsent: true, heads: [manifest.relay.root] }],
    })
    await machine.writeAll({ '/public/later': '', '/private/later': '' })
    expect(await machine.ok('compare HEAD owner.car')).toMatch(/^Ahead/)
  })

  test('its two branches still merge to the same root', async () => {
    expect((await withFixtures().json('merge right.car left.car')).root).toBe(manifest.merged)
  })

  test('its keys and its share open what they did', async () => {
    const machine = withFixtures()
    await machine.ok(`share receive owner.car --sender ${manifest.sender} --store recipient -o shared.key`)
    for (const [file, names] of Object.entries<string[]>({
      ...manifest.keys,
      'shared.key': manifest.shared,
    })) {
      expect(await machine.ok(`ls /private --root owner.car --key-file ${file}`), file).toBe(
        `${names.join('\n')}\n`,
      )
    }
  })

  test("the relay's store serves its file system to its token", async () => {
    const machine = withFixtures()
    const relay = await startRelay({ storage: machine.path('relay') })
    onTestFinished(() => relay.close())
    const env = { WNFS_TOKEN: manifest.relay.token }
    const report = await machine.json(`verify ${relay.url}/${manifest.relay.name}`, { env })
    expect(report).toMatchObject({ ok: true, root: manifest.relay.root })
  })
})
