// What the tests' pages load. A function given to `page.evaluate` can import nothing, so it uses these globals.
import * as main from 'wnfs-sdk'
import * as browser from 'wnfs-sdk/browser'
import * as sync from 'wnfs-sdk/sync'
import { checkBlockstore } from 'wnfs-sdk/testing'
import * as scenario from './scenario.ts'

/** The code and message of the WnfsError that a call ends with. */
async function failure(call: () => unknown): Promise<string> {
  try {
    await call()
    return 'It did not fail'
  } catch (error) {
    if (error instanceof main.WnfsError) return `${error.code}: ${error.message}`
    throw error
  }
}

function settled<T>(request: IDBRequest<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result)
    request.onerror = () => reject(request.error)
  })
}

const exposed = { ...main, ...browser, ...sync, ...scenario, checkBlockstore, failure, settled }

declare global {
  var sdk: typeof exposed
  /** For keeping things between calls of `page.evaluate`. */
  var kept: { fs: main.FileSystem; seen: string[]; replica: sync.Replica }
}

Object.assign(globalThis, { sdk: exposed, kept: { seen: [] } })
