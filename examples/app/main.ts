import account from 'virtual:account'
import { Between } from './between.ts'
import { DevicePanel } from './device-panel.ts'
import { forgetEarlierRuns, openDevice } from './devices.ts'
import { element, messageOf } from './dom.ts'

const main = document.querySelector('main')!

async function start(): Promise<void> {
  await forgetEarlierRuns(account)
  const [laptop, phone] = await Promise.all([openDevice('Laptop', account), openDevice('Phone', account)])
  main.replaceChildren(
    new DevicePanel(laptop).view,
    new Between(laptop, phone).view,
    new DevicePanel(phone).view,
  )
}

start().catch((error: unknown) => {
  main.replaceChildren(element('p', { role: 'alert', class: 'problem' }, messageOf(error)))
})
