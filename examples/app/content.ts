/** How the page shows a file. */
import type { Reader } from 'wnfs-sdk'

const LARGEST_TEXT_BYTES = 256 * 1024

export function nameOf(path: string): string {
  return path.slice(path.lastIndexOf('/') + 1)
}

export function showSize(bytes: number): string {
  if (bytes < 1000) return `${bytes} B`
  return bytes < 1e6 ? `${(bytes / 1e3).toFixed(1)} KB` : `${(bytes / 1e6).toFixed(1)} MB`
}

/** Nothing for a file that is large, or that would not survive being edited as text. */
export async function textOf(reader: Reader, path: string): Promise<string | undefined> {
  const { type, size } = await reader.stat(path)
  if (type !== 'file' || size > LARGEST_TEXT_BYTES) return undefined
  const text = await reader.readText(path)
  return text.includes('\0') || text.includes('\ufffd') ? undefined : text
}

export async function download(reader: Reader, path: string): Promise<void> {
  // With this type the browser saves the file, and never runs it as a page.
  const headers = { 'content-type': 'application/octet-stream' }
  const href = URL.createObjectURL(await new Response(reader.readStream(path), { headers }).blob())
  Object.assign(document.createElement('a'), { href, download: nameOf(path) }).click()
  setTimeout(() => URL.revokeObjectURL(href), 60_000)
}
