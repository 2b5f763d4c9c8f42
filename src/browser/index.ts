/** The entry `wnfs-sdk/browser`. */

export { type BrowserStore, openStore, type OpenStoreOptions } from './store.ts'
export type { BrowserBlockstore } from './tables.ts'
