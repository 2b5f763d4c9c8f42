/** Takes a command from its arguments to its exit status. */
import { checkSignal } from '../blocks/task.ts'
import { Context } from './context.ts'
import { EXIT, report } from './failure.ts'
import { ClosedPipe, Output } from './output.ts'
import { type Invocation, Parser } from './parser.ts'
import type { Process } from './process.ts'

/** Runs a command line and gives its exit status. It never rejects. */
export async function run(args: string[], process: Process): Promise<number> {
  // Looked for by hand, because a line that does not parse still owes its error in JSON.
  const options = args.includes('--') ? args.slice(0, args.indexOf('--')) : args
  const output = new Output(process, options.includes('--json'))
  const parser = new Parser(process)
  let context: Context | undefined
  try {
    const request = parser.parse(args)
    if ('text' in request) {
      await output.result(request.document, [request.text])
      return EXIT.done
    }
    context = new Context(process, request.options, output)
    await perform(request, context)
    return context.status
  } catch (error) {
    if (error instanceof ClosedPipe) return context?.status ?? EXIT.done
    return report(error, parser.commandName, output)
  }
}

async function perform({ load, args }: Invocation, context: Context): Promise<void> {
  try {
    const action = await load()
    await action(context, ...args)
  } catch (error) {
    // An interruption shows up as whatever it cut short.
    checkSignal(context.process.signal)
    throw error
  } finally {
    await context.close()
  }
}
