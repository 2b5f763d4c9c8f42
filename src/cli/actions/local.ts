// These are loaded as one. They need the same code, and the bundler would otherwise cut it into
// dozens of files, each of which adds to the start of every command.
export { pack, unpack } from './archive.ts'
export { conflicts, resolve } from './conflicts.ts'
export { diffRoots } from './diff.ts'
export { derive, importKey, rotate, show } from './keys.ts'
export { log } from './log.ts'
export { mergeRoots } from './merge.ts'
export { cat, find, ls, stat } from './read.ts'
export { restore } from './restore.ts'
export { configure, init } from './settings.ts'
export { publish, receive, send } from './shares.ts'
export { cp, mkdir, mv, rm, write } from './write.ts'
