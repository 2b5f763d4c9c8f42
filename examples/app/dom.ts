/** The few helpers that stand in for a framework. Strings only ever become text nodes and attribute values. */
type Child = Node | string | false | undefined
type Attributes = Record<string, string | number | boolean | undefined | ((event: Event) => void)>

function fill<Made extends Element>(made: Made, attributes: Attributes, children: Child[]): Made {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') made.addEventListener(name.replace(/^on/, ''), value)
    else if (value !== undefined && value !== false)
      made.setAttribute(name, value === true ? '' : String(value))
  }
  made.append(...present(children))
  return made
}

function present(children: Child[]): (Node | string)[] {
  return children.filter((child) => child !== undefined && child !== false)
}

export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  return fill(document.createElement(tag), attributes, children)
}

export function shape(
  tag: keyof SVGElementTagNameMap,
  attributes: Attributes,
  ...children: Child[]
): SVGElement {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children)
}

export function button(label: string, onclick: () => void, attributes: Attributes = {}): HTMLButtonElement {
  return element('button', { type: 'button', onclick, ...attributes }, label)
}

/** Replaces children unless they are the same, and returns the keyboard's focus to the one with the same `data-key`. */
export function update(parent: Element, ...children: Child[]): void {
  const next = parent.cloneNode() as Element
  next.append(...present(children))
  if (next.isEqualNode(parent)) return
  const key = parent.contains(document.activeElement) && document.activeElement?.getAttribute('data-key')
  parent.replaceChildren(...next.childNodes)
  for (const each of parent.querySelectorAll<HTMLElement>('[data-key]'))
    if (each.dataset.key === key) each.focus()
}

/** One run at a time, and one more if it was called meanwhile, so that the last run sees the last state. */
export function coalesce(run: () => Promise<void>, onError: (error: unknown) => void): () => void {
  let last = Promise.resolve()
  let isWaiting = false
  return () => {
    if (isWaiting) return
    isWaiting = true
    last = last
      .then(() => {
        isWaiting = false
        return run()
      })
      .catch(onError)
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}
