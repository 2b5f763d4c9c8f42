// Write, read, look back, and open again.
import { FileSystem } from 'wnfs-sdk'

const fs = await FileSystem.create()
await fs.write('/public/hello.txt', 'Hello')
await fs.write('/private/diary/monday.txt', 'Rain')
const before = fs.root

// One version, all or nothing.
await fs.transaction(async (tx) => {
  await tx.write('/private/diary/monday.txt', 'Rain, then sun')
  await tx.write('/private/diary/tuesday.txt', 'Fog')
})
console.log('Diary:', await fs.search('/private/diary/*'))
console.log('Monday now:', await fs.readText('/private/diary/monday.txt'))
console.log('Monday before:', await (await fs.at(before)).readText('/private/diary/monday.txt'))

// The blocks, the root and the key are all there is to a file system.
const { blockstore, root, key } = fs
const owner = await FileSystem.open({ blockstore, root, key })
console.log('With the key:', await owner.readText('/private/diary/tuesday.txt'))

const visitor = await FileSystem.open({ blockstore, root })
console.log('Without it:', await visitor.readText('/public/hello.txt'))
await visitor.ls('/private').catch((error) => console.log('But /private is', error.code))
