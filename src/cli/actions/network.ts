// As local.ts, for the commands that know of remotes.
export { clone } from './clone.ts'
export { forget, status } from './status.ts'
export { sync } from './sync.ts'
export { issue, list, revoke } from './tokens.ts'
export { gc, verifyRoot } from './upkeep.ts'
