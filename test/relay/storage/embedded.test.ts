import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { openStore } from 'wnfs-sdk/node'
import { startRelay } from 'wnfs-sdk/relay'
import { openDatabase } from '../../../src/node/store/database.ts'
import { openEmbedded } from '../../../src/relay/storage/embedded.ts'
import { acceptanceSuite } from '../acceptance.ts'
import { Caller, temporaryFolder, testRelay } from '../helpers.ts'

acceptanceSuite({ newStorage: temporaryFolder, open: openEmbedded })

test('no token is stored', async () => {
  const storage = temporaryFolder()
  const relay = await testRelay({ storage })
  const { token, id } = await Caller.issued(relay, 'notes', 'write')
  await relay.close()
  const stored = readFileSync(join(storage, 'data.mdb'))
  expect([id, token.slice(-20), relay.adminToken.slice(-20)].map((text) => stored.includes(text))).toEqual([
    true,
    false,
    false,
  ])
})

test('a folder of a later version is refused', async () => {
  const storage = temporaryFolder()
  await (await openDatabase(storage, { kind: 'relay', version: 2, tables: [] })).close()
  await expect(startRelay({ storage })).rejects.toMatchObject({ code: 'UNSUPPORTED_VERSION' })
})

test("a replica's store is not taken for a relay's", async () => {
  const storage = temporaryFolder()
  await (await openStore(storage)).close()
  await expect(startRelay({ storage })).rejects.toMatchObject({ name: 'WnfsError', path: storage })
})
