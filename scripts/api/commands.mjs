// Reads the commands, with their arguments and flags, from the help that the program prints.
import { execFileSync } from 'node:child_process'
import { programOf } from './package.mjs'

/** A function from the words of a command to its help, in the built package. */
export function helpOf(folder) {
  const program = programOf(folder)
  return (words) => execFileSync(process.execPath, [program, ...words, '--help'], { encoding: 'utf8' })
}

/** The command that the words name, and all below it. */
export function readCommands(help, words = []) {
  const text = help(words)
  const usage = /^Usage: (.*)/m.exec(text)[1]
  const names = usage.includes('[command]') ? subcommandsIn(text) : []
  const below = names.flatMap((name) => readCommands(help, [...words, name]))
  return [{ name: ['wnfs', ...words].join(' '), usage, flags: flagsIn(text) }, ...below]
}

export function describeCommands(commands) {
  return commands
    .flatMap(({ usage, flags }) => [`${usage}\n`, ...flags.map(({ spec }) => `  ${spec}\n`)])
    .join('')
}

function flagsIn(text) {
  return Array.from(text.matchAll(/^ {2}(-\S+(?: \S+)*)(.*(?:\n {3}.*)*)/gm), ([, spec, description]) => ({
    spec,
    choices: /\(choices:([^)]*)\)/.exec(description)?.[1].match(/"[^"]*"/g),
  }))
}

function subcommandsIn(text) {
  const listings = text
    .split('\n\n')
    .filter((part) => !/^(Usage|Examples?|Arguments|.*Options|Environment)/.test(part))
  const names = listings.join('\n').match(/(?<=^ {2})[a-z][\w-]*/gm) ?? []
  return names.filter((name) => name !== 'help' && name !== 'wnfs')
}
