// The check of the commands, shown the first release's help with one change at a time.
import { expect, test } from 'vitest'
import { commandBreaks } from '../../scripts/api/command-breaks.mjs'
import { helpOf, readCommands } from '../../scripts/api/commands.mjs'
import { released } from './builds.ts'

const printed = new Map<string, string>()
const help = helpOf(released[0].folder)
const commands = readCommands((words: string[]) =>
  printed.set(words.join(' '), help(words)).get(words.join(' ')),
)

function breaksAfter(command: string, from: string | RegExp, to: string): string[] {
  const changed = new Map(printed).set(command, printed.get(command)!.replace(from, to))
  expect(changed).not.toEqual(printed)
  const helpNow = (words: string[]) => changed.get(words.join(' ')) ?? `Usage: wnfs ${words.join(' ')}`
  return commandBreaks(commands, readCommands(helpNow))
}

test.each([
  ['', /^ {2}gc .*\n/m, '', 'wnfs gc is gone'],
  ['token', /^ {2}revoke .*\n/m, '', 'wnfs token revoke is gone'],
  ['log', /^ {2}--graph .*\n/m, '', 'wnfs log --graph is gone'],
  ['merge', '-n, --dry-run', '--dry-run', 'wnfs merge -n is gone'],
  ['log', '  --graph', '  --graph [style]', 'wnfs log --graph is now --graph [style]'],
  ['cat', '--offset <bytes>', '--offset', 'wnfs cat --offset is now --offset'],
  ['merge', '"newest", ', '', 'wnfs merge --resolve no longer takes "newest"'],
  ['serve', '--host <address>', '$&  (choices: "::1")', 'wnfs serve --host now takes only "::1"'],
  ['cat', '<path>', '<path> <file>', 'wnfs cat now requires <file>'],
  ['ls', '[path]', '<path>', 'wnfs ls now requires <path>'],
  ['write', ' [file]', '', 'wnfs write no longer takes [file]'],
  ['rm', '<paths...>', '<path>', 'wnfs rm takes only one of <paths...>'],
])('refuses in "%s" that %s becomes "%s"', (command, from, to, message) => {
  expect(breaksAfter(command, from, to)).toEqual([message])
})

test.each([
  ['', /^ {2}gc /m, '  link  Link a folder\n$&'],
  ['log', '  --graph', '  --since <time>  from then on\n$&'],
  ['log', '  --graph', '  -g, --graph'],
  ['merge', '"newest", ', '"newest", "text", '],
  ['cat', '<path>', '<file> [more]'],
  ['cat', '<path>', '[paths...]'],
])('allows in "%s" that %s becomes %j', (command, from, to) => {
  expect(breaksAfter(command, from, to)).toEqual([])
})
