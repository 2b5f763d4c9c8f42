/** The entry `wnfs-sdk/testing`: property checks, and stores and networks that fail on cue. */
export { arbitraries, type HistoryShape } from './arbitraries.ts'
export { checkBlockstore } from './conformance.ts'
export { type Fault, FaultyBlockstore } from './faulty-store.ts'
export { checkHistories, checkHistory, type HistoriesOptions } from './histories.ts'
export type { PlayOptions } from './play.ts'
export type { History, Operation, Step } from './story.ts'
export { checkSync, type SyncCheckOptions } from './sync.ts'
export { type FaultyRemote, faultyRemote, type NetworkFaults } from './sync-transport.ts'
