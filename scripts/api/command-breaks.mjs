// Finds the command lines that a release took and today's program would refuse.

/** Takes two results of `readCommands`. */
export function commandBreaks(released, current) {
  return released.flatMap((old) => {
    const now = current.find(({ name }) => name === old.name)
    const breaks = now ? [...argumentBreaks(old, now), ...flagBreaks(old, now)] : ['is gone']
    return breaks.map((text) => `${old.name} ${text}`)
  })
}

const argumentsOf = ({ usage }) => usage.replace('[options]', '').match(/<[^>]+>|\[[^\]]+\]/g) ?? []
const isRequired = (argument) => argument?.startsWith('<')
const isRepeated = (argument) => argument?.includes('...')

/** Arguments go by position, so their names may change. */
function* argumentBreaks(old, now) {
  const [before, after] = [argumentsOf(old), argumentsOf(now)]
  for (const [index, argument] of before.entries()) {
    if (isRepeated(after.at(-1))) break
    if (!after[index]) yield `no longer takes ${argument}`
    else if (isRepeated(argument)) yield `takes only one of ${argument}`
  }
  for (const [index, argument] of after.entries())
    if (isRequired(argument) && !isRequired(before[index])) yield `now requires ${argument}`
}

const namesOf = ({ spec }) => spec.match(/(?<=^| )-[\w-]+/g)
const valueKindOf = ({ spec }) => /[<[]/.exec(spec)?.[0]

function* flagBreaks(old, now) {
  for (const before of old.flags) {
    for (const name of namesOf(before)) {
      const after = now.flags.find((flag) => namesOf(flag).includes(name))
      if (after) yield* valueBreaks(before, after).map((text) => `${name} ${text}`)
      else yield `${name} is gone`
    }
  }
}

function valueBreaks(before, after) {
  // Even an optional value breaks a switch: it would swallow the argument that follows.
  const becameOptional = valueKindOf(before) === '<' && valueKindOf(after) === '['
  if (valueKindOf(before) !== valueKindOf(after) && !becameOptional) return [`is now ${after.spec}`]
  if (!after.choices) return []
  if (!before.choices) return [`now takes only ${after.choices.join(', ')}`]
  return before.choices
    .filter((choice) => !after.choices.includes(choice))
    .map((lost) => `no longer takes ${lost}`)
}
