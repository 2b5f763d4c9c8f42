import { type Blockstore, compare, type Order } from 'wnfs-sdk'
import type { Device, Section } from './devices.ts'
import { coalesce, element, messageOf, update } from './dom.ts'
import { drawGraph } from './graph.ts'
import { jointHistory } from './history.ts'

const VERDICTS: Record<Order, { sign: string; text: string; tone: string }> = {
  InSync: { sign: '=', text: 'In sync', tone: 'good' },
  Ahead: { sign: '>', text: 'Laptop is ahead', tone: 'idle' },
  Behind: { sign: '<', text: 'Phone is ahead', tone: 'idle' },
  DivergedAt: { sign: '≠', text: 'Diverged', tone: 'waiting' },
}

/** The middle of the page: how the devices compare, and the history of both. */
export class Between {
  readonly view: HTMLElement
  readonly #devices: [Device, Device]
  readonly #comparison = element('div', { class: 'comparison' })
  readonly #verdict = element('p', { role: 'status', class: 'verdict' })
  readonly #history = element('div', {
    class: 'history',
    role: 'group',
    'aria-label': 'Versions',
    tabindex: 0,
  })
  #section: Section = 'private'

  readonly #refresh = coalesce(
    () => this.#render(),
    (error) => update(this.#history, element('p', { role: 'alert', class: 'problem' }, messageOf(error))),
  )

  constructor(laptop: Device, phone: Device) {
    this.#devices = [laptop, phone]
    const choices = [this.#choice('private', 'Private'), this.#choice('public', 'Public')]
    this.view = element(
      'div',
      { class: 'between' },
      element('section', { class: 'card', 'aria-label': 'Comparison' }, this.#verdict, this.#comparison),
      element(
        'section',
        { class: 'card', 'aria-label': 'History' },
        element(
          'header',
          {},
          element('h2', {}, 'History'),
          element('div', { class: 'choices', role: 'radiogroup', 'aria-label': 'Section' }, ...choices),
        ),
        this.#history,
      ),
    )
    for (const { replica } of this.#devices) replica.fs.on('change', this.#refresh)
    this.#refresh()
  }

  #choice(section: Section, label: string): HTMLElement {
    const onchange = (): void => {
      this.#section = section
      this.#refresh()
    }
    const checked = section === this.#section
    return element(
      'label',
      {},
      element('input', { type: 'radio', name: 'section', checked, onchange }),
      label,
    )
  }

  async #render(): Promise<void> {
    const [left, right] = this.#devices.map(({ replica }) => replica.fs)
    const roots = [left.root, right.root] as const
    const { order, sections } = await compare(eitherOf(left.blockstore, right.blockstore), ...roots)
    const [leftRoot, rightRoot] = roots.map((root, i) =>
      element(
        'code',
        { 'data-device': this.#devices[i].name, title: root.toString() },
        `…${root.toString().slice(-7)}`,
      ),
    )
    const line = (title: string, { text, tone }: (typeof VERDICTS)[Order]): HTMLElement =>
      element('p', { class: 'row' }, title, element('span', { class: `pill ${tone}` }, text))
    update(this.#verdict, VERDICTS[order].text)
    update(
      this.#comparison,
      element('p', { class: 'roots' }, leftRoot, VERDICTS[order].sign, rightRoot),
      line('Private', VERDICTS[sections.private.order]),
      line('Public', VERDICTS[sections.public.order]),
    )

    const entries = await jointHistory(this.#devices, this.#section)
    const isPending = this.#section === 'private' && entries[0].kind === 'merge'
    const note = 'Private branches are merged as they are read. The next private write records the merge.'
    update(this.#history, drawGraph(entries), isPending && element('p', { class: 'note' }, note))
  }
}

/** Comparing reads from both histories, and here each device holds only its own. */
function eitherOf(first: Blockstore, second: Blockstore): Blockstore {
  return {
    get: async (cid) => ((await first.has(cid)) ? first : second).get(cid),
    has: async (cid) => (await first.has(cid)) || second.has(cid),
    put: (cid, bytes) => first.put(cid, bytes),
  }
}
