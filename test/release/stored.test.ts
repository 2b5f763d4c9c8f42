// What one build stores, the other opens: disk stores, CAR files and relay folders.
import { createReadStream } from 'node:fs'
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import type { Settings } from 'wnfs-sdk'
import { pairs, released, today } from './builds.ts'
import { contentsOf } from './contents.ts'
import { editAs, expectSample, expectSound, writeSample } from './sample.ts'
import { adminToken, relayOf, remotesOf, scratchFolder, storeOf } from './scratch.ts'

const SETTINGS: Settings[] = [{}, { deletes: 'apply', pretty: true }]

test.each(released)("$name runs on its own code, and not on today's", async ({ main, sync }) => {
  const { fs } = await sync.Replica.create({ remotes: [] })
  expect(fs).toBeInstanceOf(main.FileSystem)
  expect(fs).not.toBeInstanceOf(today.main.FileSystem)
})

describe.each(pairs)('written by %s and opened by %s', (_writer, _reader, writer, reader) => {
  test.each(SETTINGS)(
    'a disk store with settings %j, which is then collected, edited and handed back',
    async (settings) => {
      const folder = scratchFolder()
      const written = await storeOf(writer, folder)
      const sample = await writeSample(
        writer,
        await writer.main.FileSystem.create({ ...written, ...settings }),
      )
      const { key } = sample
      await written.close()

      const opened = await storeOf(reader, folder, { create: false })
      await opened.gc()
      const fs = await reader.main.FileSystem.open({ ...opened, key })
      await expectSample(reader, fs, sample)
      await editAs('reader', fs)
      const edited = await contentsOf(fs)
      await opened.close()

      const back = await writer.main.FileSystem.open({ ...(await storeOf(writer, folder)), key })
      expect(await contentsOf(back)).toEqual(edited)
      await expectSound(writer, back)
    },
  )

  test('a CAR file, as a stream and in place', async () => {
    const file = join(scratchFolder(), 'sample.car')
    const fs = await writer.main.FileSystem.create()
    const sample = await writeSample(writer, fs)
    await writeFile(file, writer.main.writeCar(fs.blockstore, fs.root))

    const inPlace = await reader.node.openCar(file)
    for (const { blockstore, root } of [inPlace, await reader.main.readCar(createReadStream(file))])
      await expectSample(
        reader,
        await reader.main.FileSystem.open({ blockstore, root, key: sample.key }),
        sample,
      )
    await inPlace.close()
  })

  test("a relay's folder, with its file system", async () => {
    const folder = scratchFolder()
    const before = await relayOf(writer, folder)
    const pusher = await writer.sync.Replica.create({ remotes: remotesOf(writer, before.url) })
    const sample = await writeSample(writer, pusher.fs)
    await pusher.sync()
    await before.close()

    const { url } = await relayOf(reader, folder)
    const clone = await reader.sync.Replica.clone({ remotes: remotesOf(reader, url), key: sample.key })
    await expectSample(reader, clone.fs, sample)
  })

  test("a relay's folder, whose tokens allow what they did", async () => {
    const folder = scratchFolder()
    const before = await relayOf(writer, folder)
    const issue = (access: 'read' | 'write', label: string) =>
      writer.relay.issueToken(before.url, { adminToken, access, label })
    const [write, read, lost] = [
      await issue('write', 'laptop'),
      await issue('read', 'tv'),
      await issue('write', 'lost'),
    ]
    await writer.relay.revokeToken(before.url, lost.id, { adminToken })
    await before.close()

    const { url } = await relayOf(reader, folder)
    const listed = await reader.relay.listTokens(url, { adminToken })
    expect(listed.map(({ label }) => label).toSorted()).toEqual(['laptop', 'tv'])
    await (await reader.sync.Replica.create({ remotes: remotesOf(reader, url, write.token) })).sync()
    const cloneWith = ({ token }: { token: string }) =>
      reader.sync.Replica.clone({ remotes: remotesOf(reader, url, token) })
    await expect(cloneWith(lost)).rejects.toMatchObject({ code: 'UNAUTHORIZED' })
    const viewer = await cloneWith(read)
    await viewer.fs.write('/public/refused.txt', 'no')
    await expect(viewer.sync()).rejects.toMatchObject({ code: 'FORBIDDEN' })
  })

  test("a replica's store, which remembers what its remote has", async () => {
    const [folder, { url }] = [scratchFolder(), await relayOf(writer)]
    const written = await storeOf(writer, folder)
    const { fs } = await writer.sync.Replica.create({ ...written, remotes: [] })
    await editAs('writer', fs)
    await (await writer.sync.Replica.open({ ...written, remotes: remotesOf(writer, url) })).sync()
    const root = String(fs.root)
    await written.close()

    const { status } = await reader.sync.Replica.open({
      ...(await storeOf(reader, folder)),
      remotes: remotesOf(reader, url),
    })
    expect(status.remotes[0].heads.map(String)).toEqual([root])
    expect(status.unsent).toBe(false)
  })
})
