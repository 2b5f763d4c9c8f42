/** `compare`: says how two roots relate, as a whole and in each section. */
import type { Order, SectionComparison } from '../../root/api.ts'
import { compare } from '../../root/compare.ts'
import type { Context } from '../context.ts'
import type { Style } from '../output.ts'
import { openRoots, overlay } from '../roots.ts'

const STYLES: Record<Order, Style> = { InSync: 'green', Ahead: 'cyan', Behind: 'yellow', DivergedAt: 'red' }

export async function compareRoots(context: Context, ...names: string[]): Promise<void> {
  const { output } = context
  const [local, remote] = await openRoots(context, names)
  const comparison = await compare(
    overlay([local, remote]),
    local.root,
    remote.root,
    context.task('Comparing'),
  )
  const verdict = ({ order, at }: SectionComparison): string =>
    output.paint(STYLES[order], order) + (at ? ` ${at.toString()}` : '')
  await output.result(comparison, [
    verdict(comparison),
    ...Object.entries(comparison.sections).map(
      ([name, section]) => `  ${name.padEnd(8)}  ${verdict(section)}`,
    ),
  ])
}
