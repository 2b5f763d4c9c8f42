import { visit } from './visit.js'

self.onmessage = async ({ data: key }) => postMessage((await visit('worker', key)).text)
