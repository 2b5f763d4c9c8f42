import { existsSync } from 'node:fs'
import { CarBufferReader, CarIndexer } from '@ipld/car'
import { CID } from 'multiformats/cid'
import { expect, test } from 'vitest'
import { openStore } from 'wnfs-sdk/node'
import { diverged, Machine } from './machine.ts'

test('unpack fast-forwards, stays or merges, and never drops the head', async () => {
  const laptop = await Machine.withStore()
  const [first, phone] = [await laptop.pack('first.car'), await laptop.copy()]
  await laptop.writeAll({ '/public/a': 'a' })
  const outcome = async (car: string): Promise<unknown> => (await phone.json(`unpack ${car}`)).outcome

  expect(await outcome(await laptop.pack())).toBe('fast-forwarded')
  expect(await outcome(first)).toBe('unchanged')
  await phone.writeAll({ '/private/mine': 'mine' })
  await laptop.writeAll({ '/public/b': 'b' })
  expect(await outcome(await laptop.pack())).toBe('merged')
  expect(await phone.json('find /*/*')).toEqual(['/private/mine', '/public/a', '/public/b'])
})

test('a file system that was created apart is reported, and hides nothing', async () => {
  const machine = await Machine.withStore({ '/private/mine': 'mine' })
  const other = await Machine.withStore({ '/private/theirs': 'theirs' })
  const { conflicts } = await machine.json(`unpack ${await other.pack()}`)
  expect(conflicts).toMatchObject([{ path: '/private', kind: 'unrelated' }])
  expect(await machine.ok('ls /private')).toBe('mine\n')
  expect(await machine.ok(`ls /private --key-file ${other.path('.wnfs/key')}`)).toBe('theirs\n')
})

test('a CAR that is cut, even between two blocks, moves no head', async () => {
  const [laptop, phone] = await diverged()
  await phone.pack()
  const whole = phone.read('head.car')
  const starts: number[] = []
  for await (const { offset } of await CarIndexer.fromBytes(whole)) starts.push(offset)
  const head = await laptop.head()
  for (const length of [0, 20, starts[1], starts[2] + 50]) {
    laptop.save('cut.car', whole.subarray(0, length))
    for (const command of ['unpack', 'merge']) {
      expect((await laptop.error(`${command} cut.car`)).code).toMatch(/^(INVALID_DATA|MISSING_BLOCK)$/)
    }
  }
  // The store has the failed attempts' blocks now, which makes the root no safer to merge by its CID.
  expect(await laptop.error(`merge ${await phone.head()}`)).toMatchObject({ code: 'MISSING_BLOCK' })
  expect(await laptop.head()).toBe(head)
})

test('unpack leaves no store behind for a file that is no CAR', async () => {
  const machine = new Machine()
  machine.save('notes.txt', 'not a CAR file at all')
  expect(await machine.error('unpack notes.txt')).toMatchObject({ code: 'INVALID_DATA' })
  expect(await machine.error('unpack typo.car')).toMatchObject({ code: 'NOT_FOUND' })
  expect(existsSync(machine.path('.wnfs'))).toBe(false)
})

test('verify finds damage, other files still read, and unpack repairs it', async () => {
  const machine = await Machine.withStore({
    '/public/lost': 'lost',
    '/public/bent': 'bent',
    '/public/fine': 'fine',
  })
  const [backup, head] = [await machine.pack(), await machine.head()]
  const contentOf = async (path: string): Promise<CID> =>
    CID.parse((await machine.json(`stat ${path}`)).content)
  const [lost, bent] = [await contentOf('/public/lost'), await contentOf('/public/bent')]
  const store = await openStore(machine.path('.wnfs'))
  store.blockstore.delete(lost)
  store.blockstore.put(bent, Buffer.from('BENT'))
  await store.close()

  const { status, stdout } = await machine.run('verify --json')
  expect(status).toBe(1)
  expect(JSON.parse(stdout).problems).toEqual(
    expect.arrayContaining([
      expect.objectContaining({ code: 'MISSING_BLOCK', path: '/public/lost', cid: lost.toString() }),
      expect.objectContaining({ code: 'CORRUPT_BLOCK', path: '/public/bent', cid: bent.toString() }),
    ]),
  )
  expect((await machine.error('cat /public/bent')).hint).toContain('wnfs unpack')
  expect(await machine.ok('cat /public/fine')).toBe('fine')

  expect(await machine.json(`unpack ${backup}`)).toMatchObject({ root: head, outcome: 'unchanged' })
  expect(await machine.ok('verify')).toMatch(/^OK: /)
})

test('gc removes what HEAD does not reach, and nothing that a pack holds', async () => {
  const machine = await Machine.withStore({ '/public/a': 'one' })
  const earlier = await machine.head()
  await machine.writeAll({ '/public/a': 'two', '/private/b': 'three' })
  const before = (await machine.run('pack -o -')).bytes

  const { removed } = await machine.json('gc --dry-run')
  expect((await machine.json(`gc --keep ${earlier}`)).removed).toBeLessThan(removed)
  await machine.ok(`verify ${earlier}`)
  const { kept } = await machine.json('gc')
  expect(kept).toBe(CarBufferReader.fromBytes(before).cids().length)
  expect(await machine.error(`verify ${earlier}`)).toMatchObject({ code: 'NOT_FOUND' })
  expect((await machine.run('pack -o -')).bytes).toEqual(before)
})
