// A relay in a process of its own, so that it can be killed. Its parent sends the options and gets the URL.
import { type RelayOptions, startRelay } from '../../src/relay/index.ts'

process.once('disconnect', () => process.exit())
process.once('message', async (options: RelayOptions) => process.send?.((await startRelay(options)).url))
