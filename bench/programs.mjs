import { fileURLToPath } from 'node:url'

export const WNFS = [process.execPath, fileURLToPath(new URL('../dist/bin/wnfs.js', import.meta.url))]

export const AUTHOR = { name: 'bench', email: 'bench@example.invalid' }

// Without `gc.auto=0` a commit of many files starts to pack them in the background.
const settings = [
  `user.name=${AUTHOR.name}`,
  `user.email=${AUTHOR.email}`,
  'gc.auto=0',
  'maintenance.auto=false',
]
export const GIT = ['git', ...settings.flatMap((setting) => ['-c', setting])]
