import { visit } from './visit.js'

void visit('page', localStorage.getItem('key')).then(({ key }) => {
  localStorage.setItem('key', key)
  const worker = new Worker(new URL('./worker.js', import.meta.url), { type: 'module' })
  worker.onmessage = ({ data }) => (document.querySelector('output').textContent = data)
  worker.postMessage(key)
})
