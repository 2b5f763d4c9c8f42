/** The other process in processes.test.ts. It prints a line for each step that it has completed. */
import { once } from 'node:events'
import { WnfsError } from '../../../src/blocks/errors.ts'
import { openStore } from '../../../src/node/store/store.ts'
import { FileSystem } from '../../../src/fs/file-system.ts'

const [folder, job, name, count] = process.argv.slice(2)
const store = await openStore(folder, { create: false })
const fs = await FileSystem.open({ ...store })

async function* mebibytes(total: number, pauseAt?: number): AsyncGenerator<Uint8Array> {
  for (let i = 0; i < total; i++) {
    if (i === pauseAt) {
      console.log('paused')
      await once(process.stdin.resume(), 'end')
    }
    yield new Uint8Array(2 ** 20).fill(i)
  }
}

try {
  if (job === 'stream') await fs.write(`/public/${name}`, mebibytes(Number(count), Number(count) - 1))
  if (job === 'large') await fs.write(`/public/${name}`, mebibytes(Number(count)))
  for (let i = 0; job === 'files' && i < Number(count); i++) {
    await fs.write(`/public/${name}${i}`, `${name}${i}`)
    console.log(`${name}${i}`)
  }
  if (job === 'reopen') {
    await store.close()
    console.log('started')
    for (;;) await (await openStore(folder)).close()
  }
  console.log('done')
} catch (error) {
  console.log(error instanceof WnfsError ? error.code : error)
}
await store.close()
