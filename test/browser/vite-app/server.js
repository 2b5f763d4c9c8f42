// What a framework runs on the server: it imports the page's modules, and renders without a store.
import { FileSystem } from 'wnfs-sdk'
import { visit } from './visit.js'

export async function render() {
  const fs = await FileSystem.create()
  await fs.write('/private/title', 'Rendered')
  return [await fs.readText('/private/title'), await visit('server').catch((error) => error.message)]
}
