import { readdirSync, statSync } from 'node:fs'
import { expect, test } from 'vitest'
import { encodeAccessKey, parseKey } from '../../src/private/keys/access-key.ts'
import { Machine } from './machine.ts'

const modeOf = (file: string): number => statSync(file).mode & 0o777

test('init keeps the key to its owner, says how to back it up, and neither prints nor packs it', async () => {
  const machine = new Machine()
  const { stdout, stderr } = await machine.run('init --json')
  const key = (await machine.ok('key show')).trim()
  expect(stderr).toContain('wnfs key show')
  expect(stdout + stderr + (await machine.ok('status --json'))).not.toContain(key)
  expect([modeOf(machine.path('.wnfs')), modeOf(machine.path('.wnfs/key'))]).toEqual([0o700, 0o600])

  const car = (await machine.run('pack -o -')).bytes
  const { temporalKey, snapshotKey } = parseKey(key)
  for (const secret of [Buffer.from(key), temporalKey!, snapshotKey])
    expect(car.includes(secret as Buffer)).toBe(false)
})

test('a key file reads as people save it', async () => {
  const owner = await Machine.withStore({ '/private/a': 'secret' })
  const [key, car] = [(await owner.ok('key show')).trim(), await owner.pack()]
  const machine = new Machine()
  const forms = [
    `\ufeff${key}\r\n`,
    Buffer.from(`\ufeff${key}\r\n`, 'utf16le'),
    Buffer.from(`\ufeff${key}`, 'utf16le').swap16(),
    `  "${key.toUpperCase()}"\n\n`,
    key.replace(/.{72}/g, '$&\n'),
    encodeAccessKey(parseKey(key)),
  ]
  for (const form of forms) {
    expect(await machine.ok(`cat /private/a --root ${car} --key-file ${machine.save('key', form)}`)).toBe(
      'secret',
    )
  }
  expect(await machine.ok(`cat /private/a --root ${car} --key-file -`, { input: key })).toBe('secret')
})

test('a missing, damaged and wrong key each have their own error, which never shows the key', async () => {
  const [owner, stranger] = [await Machine.withStore(), await Machine.withStore()]
  const [key, car] = [(await stranger.ok('key show')).trim(), await owner.pack()]
  const errors = [
    await stranger.error(`ls /private --root ${car}`),
    await owner.error('ls /private', { env: { WNFS_KEY: key.slice(0, -3) } }),
    await owner.error(`ls /private --key-file ${owner.save('large', new Uint8Array(200_000))}`),
    await owner.error('ls /private', { env: { WNFS_KEY: key } }),
    await owner.error('key import', { input: key }),
    await owner.error(`ls /private --key-file ${key}`),
    await owner.error(`key import ${key}`),
    await owner.error(`ls /private --key=${key}`),
  ]
  expect(errors.map(({ code }) => code).join(' ')).toBe(
    'KEY_REQUIRED INVALID_KEY INVALID_KEY WRONG_KEY WRONG_KEY NOT_FOUND NOT_FOUND USAGE',
  )
  expect(JSON.stringify(errors)).not.toContain(key.slice(10, 30))
  expect(await owner.ok('ls /private')).toBe('')
  expect(await owner.ok('ls /public', { env: { WNFS_KEY: key } })).toBe('')
})

test('a backup and a CAR recover everything, and a backup never replaces another', async () => {
  const owner = await Machine.withStore({ '/private/a': 'secret' })
  await owner.ok('key show -o backup.key')
  await owner.ok('key show -o backup.key')
  expect(modeOf(owner.path('backup.key'))).toBe(0o600)
  expect(await owner.error('key derive /private/a -o backup.key')).toMatchObject({ code: 'ALREADY_EXISTS' })

  const machine = new Machine()
  await machine.ok(`unpack ${await owner.pack()}`)
  expect(await machine.error('key show')).toMatchObject({ code: 'KEY_REQUIRED' })
  await machine.ok(`key import ${owner.path('backup.key')}`)
  expect(await machine.ok('cat /private/a')).toBe('secret')
})

test('importing a narrower key does not lose the one before', async () => {
  const machine = await Machine.withStore({ '/private/photos/a': 'a' })
  const key = await machine.ok('key show')
  const input = await machine.ok('key derive /private/photos')
  expect(await machine.error('key import', { input })).toMatchObject({ code: 'ALREADY_EXISTS' })
  await machine.ok('key import --force', { input })
  const kept = readdirSync(machine.path('.wnfs/keys')).map((name) =>
    machine.read(`.wnfs/keys/${name}`).toString(),
  )
  expect(kept).toContain(key)
  expect(await machine.ok('ls /private')).toBe('a\n')
})

test('a derived key follows its subtree until that is rotated, and a snapshot key stays put', async () => {
  const owner = await Machine.withStore({ '/private/photos/first': '', '/private/diary': '' })
  await owner.ok('key derive /private/photos -o temporal.key')
  await owner.ok('key derive /private/photos --snapshot -o snapshot.key')
  await owner.writeAll({ '/private/photos/second': '' })
  await owner.ok('key rotate /private/photos')
  await owner.writeAll({ '/private/photos/third': '' })

  expect(await owner.ok('ls /private --key-file snapshot.key')).toBe('first\n')
  expect(await owner.ok('ls /private --key-file temporal.key')).toBe('first\nsecond\n')
  expect(await owner.ok('ls /private/photos')).toBe('first\nsecond\nthird\n')
})

test('a share reaches a recipient through two CAR files', async () => {
  const [sender, recipient] = [
    await Machine.withStore({ '/private/photos/a': 'shared' }),
    await Machine.withStore(),
  ]
  const receive = 'share receive --sender did:example:sender'
  expect(await recipient.error(`${receive} HEAD`)).toMatchObject({ code: 'KEY_REQUIRED' })
  const { keyFile } = await recipient.json('share publish laptop')
  expect(modeOf(keyFile)).toBe(0o600)

  await sender.ok(`share send /private/photos ${await recipient.pack()} --sender did:example:sender`)
  const car = await sender.pack()
  expect(await recipient.error(`share receive ${car} --sender other`)).toMatchObject({ code: 'NOT_FOUND' })
  expect(await recipient.json(`${receive} ${car}`)).toHaveLength(1)
  await recipient.ok(`${receive} ${car} -o photos.key`)
  expect(await recipient.ok(`cat /private/a --root ${car} --key-file photos.key`)).toBe('shared')
})

test('a CAR file never takes the place of a key backup', async () => {
  const machine = await Machine.withStore()
  await machine.ok('key -o backup')
  for (const command of ['pack', 'merge HEAD']) {
    expect(await machine.error(`${command} -o backup`)).toMatchObject({ code: 'ALREADY_EXISTS' })
  }
  expect(String(machine.read('backup'))).toBe(await machine.ok('key'))
})
