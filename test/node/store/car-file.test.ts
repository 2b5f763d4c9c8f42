import { join } from 'node:path'
import { expect, test } from 'vitest'
import { FileSystem, verify, writeCar } from 'wnfs-sdk'
import { openCar } from 'wnfs-sdk/node'
import { asVersion2, bytesOf, mergedFileSystem } from '../../root/car-support.ts'
import { folderWith, rawBlock, tempFolder } from '../support.ts'

const fileWith = (car: Uint8Array | string): string => join(folderWith({ car }), 'car')

test('reads CARv1 and CARv2 where they lie, and never writes', async () => {
  const { fs } = await mergedFileSystem()
  await fs.write('/public/large', new Uint8Array(600_000).fill(7))
  const bytes = await bytesOf(writeCar(fs.blockstore, fs.root))
  for (const file of [fileWith(bytes), fileWith(asVersion2(bytes))]) {
    const car = await openCar(file)
    expect(await verify(car.blockstore, car.root)).toEqual(await verify(fs.blockstore, fs.root))
    expect(await car.blockstore.has(rawBlock('absent').cid)).toBe(false)
    const opened = await FileSystem.open({ ...car, key: fs.key })
    expect(await opened.readText('/private/left')).toBe('left')
    await expect(opened.write('/public/new', 'new')).rejects.toMatchObject({ code: 'READ_ONLY' })
    await car.close()
    expect(() => car.blockstore.get(car.root)).toThrow(/closed/)
  }
})

test('errors name the file', async () => {
  const { fs } = await mergedFileSystem()
  const bytes = await bytesOf(writeCar(fs.blockstore, fs.root))
  const cases = [
    [join(tempFolder(), 'none'), 'NOT_FOUND'],
    [tempFolder(), 'NOT_A_FILE'],
    [fileWith('just text'), 'INVALID_DATA'],
    [fileWith(bytes.subarray(0, -1)), 'INVALID_DATA'],
    [fileWith(asVersion2(bytes, { offset: 2 ** 62 })), 'INVALID_DATA'],
    [fileWith(bytes.subarray(0, bytes[0] + 1)), 'MISSING_BLOCK'],
  ]
  for (const [path, code] of cases) await expect(openCar(path)).rejects.toMatchObject({ code, path })
})
