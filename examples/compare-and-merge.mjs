// Two copies diverge, merge to one root, and settle a conflict.
import { compare, diff, FileSystem, merge } from 'wnfs-sdk'

const laptop = await FileSystem.create()
await laptop.write('/public/list.txt', 'milk')
const { blockstore, root: start } = laptop
const phone = await FileSystem.open({ blockstore, root: start })

await laptop.write('/public/list.txt', 'milk, bread')
console.log('Laptop is', (await compare(blockstore, laptop.root, phone.root)).order)

await phone.write('/public/list.txt', 'oat milk')
await phone.write('/public/photo.txt', 'a lake')
console.log('Then it is', (await compare(blockstore, laptop.root, phone.root)).order)
for await (const { type, path } of diff(blockstore, start, phone.root)) console.log('Phone', type, path)

const one = await merge(blockstore, [laptop.root, phone.root])
const other = await merge(blockstore, [phone.root, laptop.root])
console.log('Either order gives one root:', one.root.equals(other.root))

const { conflicts } = await laptop.merge(phone.root)
for (const { path, versions } of conflicts) {
  const texts = await Promise.all(
    versions.map(async (version) => new TextDecoder().decode(await version.read())),
  )
  console.log('Conflict at', path, texts.sort())
  await laptop.resolve(path, { content: 'oat milk, bread' })
}

await phone.merge(laptop.root)
console.log('Phone reads:', await phone.readText('/public/list.txt'))
console.log('Now they are', (await compare(blockstore, laptop.root, phone.root)).order)
